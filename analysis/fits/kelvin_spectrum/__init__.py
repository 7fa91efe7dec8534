"""The fit `kelvin-spectrum`."""
