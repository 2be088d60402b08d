"""Whether a result lost structure or light, and whether its input is fit to be denoised."""
