"""What a catalog keeps beside its runs."""
