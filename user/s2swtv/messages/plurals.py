"""Counts in messages."""


def counted(count: int, noun: str) -> str:
    """As in "1 slice" and "2 slices"."""
    return f"{count} {noun}{'s' * (count != 1)}"
