"""One channel in memory: its stages, its model, and fitting them to a sample."""
