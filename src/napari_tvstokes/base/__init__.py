"""What every other folder needs: array types, windows, axes, units, messages and memory."""
