"""The noise model, and what a sample or a shot says of it."""
