"""Finding bursts, spikes and bad traces, and telling them from loud signal."""
