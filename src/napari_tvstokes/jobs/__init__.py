"""Denoise files: one batch runner, safe outputs, resuming, and the report."""
