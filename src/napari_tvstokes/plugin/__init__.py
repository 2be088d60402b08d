"""napari layers, and the controller of the panel. Only `qt` imports Qt."""
