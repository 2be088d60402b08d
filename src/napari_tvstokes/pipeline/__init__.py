"""One channel in memory: stages around a model, and the guide of the microscope model."""
