"""The fit `critical-point`."""
