"""Closed forms to set beside the measurements."""
