"""Noise that could be geology, and goes only when `remove=` names it."""
