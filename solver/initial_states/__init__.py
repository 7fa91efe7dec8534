"""Fields to start from."""
