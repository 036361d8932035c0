"""The historian: every sample in compressed chunks, and every event."""
