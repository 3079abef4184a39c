"""Evening out the timing, gain and polarity of single traces."""
