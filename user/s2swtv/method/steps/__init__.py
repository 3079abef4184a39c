"""The default's steps. Each is a function from one state to the next, and `pipeline.py` gives their order."""
