"""A Bose gas in laboratory terms."""
