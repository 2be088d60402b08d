"""What the plugin adds to a viewer: the denoised image, the arrows and the preview."""
