"""What calls with both `weights` and `noise` rely on, and so must never change.

No automatic choice of weights comes from here.
"""
