"""Workers in pods."""
