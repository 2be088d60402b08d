"""What was asked for, what a fit made of that, and both as JSON."""
