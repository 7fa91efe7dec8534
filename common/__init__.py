"""Text and files as people handle them. Every other package may use it."""
