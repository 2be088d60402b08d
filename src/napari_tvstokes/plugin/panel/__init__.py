"""What the panel's controls do. No Qt."""
