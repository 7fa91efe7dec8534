"""Workers from a batch queue."""
