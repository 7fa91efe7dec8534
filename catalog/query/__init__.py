"""Choosing runs, and reading them as a table or a dataset."""
