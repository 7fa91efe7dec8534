"""A user's own table, from a file or a DataFrame, with the units that its header names."""
