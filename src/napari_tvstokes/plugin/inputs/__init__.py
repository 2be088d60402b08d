"""What napari has: layers, their channels and axes, the view, and its quirks."""
