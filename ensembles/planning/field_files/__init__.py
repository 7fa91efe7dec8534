"""Fields as other programs write them."""
