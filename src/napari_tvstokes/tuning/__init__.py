"""What suits an image: its weights, its spacing along Z, and the guide."""
