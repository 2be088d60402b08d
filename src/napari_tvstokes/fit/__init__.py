"""Choose, from a sample, what the options leave to the data; and build the pipelines."""
