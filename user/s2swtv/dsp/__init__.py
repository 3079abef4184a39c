"""Tapers, windows, tiles, filters and shifts, for any number of axes."""
