"""Read and write files. Nothing here knows of runs."""
