"""Weights files, and the shipped ones."""
