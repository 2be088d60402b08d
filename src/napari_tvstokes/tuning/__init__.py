"""What suits this image: the estimated error, scale, weights and the guide."""
