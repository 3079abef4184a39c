"""Masks, re-corruption, WTV and ADMM, and the training loop."""
