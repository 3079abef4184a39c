"""Many slices: warm starts, resuming and clusters. Nothing here knows a file format."""
