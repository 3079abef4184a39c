"""Empirical Wiener filters, which take the network's estimate, the pilot, for the statistics of the signal."""
