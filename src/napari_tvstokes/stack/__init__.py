"""Denoise an array of any size and number of axes, in tiles."""
