"""Checking, joining and pruning catalogs."""
