"""Arrays of any size: tiles, their cache, the dask graph, and `denoise`."""
