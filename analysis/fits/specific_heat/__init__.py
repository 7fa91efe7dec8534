"""The fit `specific-heat`."""
