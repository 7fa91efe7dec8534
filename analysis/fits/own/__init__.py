"""Fits of a user's own curve to any result: a formula, an lmfit model, or a power law."""
