"""The fit `lifetime`."""
