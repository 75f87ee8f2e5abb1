"""Pictures of what `analysis` computes. They use shade, shape and dashes, not hue."""
