"""The default's stages. Each is a function from one state to the next, and `default.py` gives their order."""
