"""The method: tensors in, tensors out. Sections are (traces, time)."""
