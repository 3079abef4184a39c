"""The noise model, and its blind estimator."""
