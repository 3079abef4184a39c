"""Generated data, and the training of the shipped weights on it."""
