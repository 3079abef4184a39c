"""The quality report, and the pictures and measures that it is made of."""
