"""File formats. Nothing here imports torch."""
