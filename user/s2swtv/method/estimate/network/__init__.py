"""Layers, networks and their weights."""
