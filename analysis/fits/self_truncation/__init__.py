"""The fit `self-truncation`."""
