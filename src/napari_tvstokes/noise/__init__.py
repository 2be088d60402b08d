"""Measure the noise, even it out, and choose the weights."""
