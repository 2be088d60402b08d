"""A run from file to file: readers, writers, and what keeps it safe and repeatable."""
