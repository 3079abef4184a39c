"""Parameters, presets and limits, each defined once."""
