"""A file or folder for each fit, and what they share."""
