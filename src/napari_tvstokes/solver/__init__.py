"""Minimise the model on one array in memory."""
