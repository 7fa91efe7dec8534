"""What a run measures on its way, for any system."""
