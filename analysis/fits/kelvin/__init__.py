"""The fit `kelvin`."""
