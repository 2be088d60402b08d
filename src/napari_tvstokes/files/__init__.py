"""TIFF, OME-Zarr and PNG, in and out."""
