"""What the camera did: its model, the fit, gaps, hot pixels, and evening it out."""
