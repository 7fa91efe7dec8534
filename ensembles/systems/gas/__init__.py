"""A gas in a potential, in plain numbers or in SI."""
