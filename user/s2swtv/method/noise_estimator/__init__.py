"""The blind estimate of the noise model."""
