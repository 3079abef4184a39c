"""The estimate of the signal: networks, their training, and Wiener filters."""
