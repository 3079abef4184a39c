"""What is no data, amplitudes, and repairs: everything before the noise is modelled."""
