"""Read a file as it was read before runs held a digest of its content.

What such a release began is finished its way, so that no output mixes two readings. Each
correction that changes pixels, axes or steps asks `LEGACY` for that reason, and for no other.
"""

from contextvars import ContextVar

LEGACY = ContextVar("legacy", default=False)
