"""Averages over a chain of samples, with their errors."""
