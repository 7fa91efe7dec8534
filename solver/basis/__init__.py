"""The box, the modes that are kept in it, and the way to a grid and back."""
