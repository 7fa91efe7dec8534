"""A user's own Python: loading it, noticing edits, keeping its source, and placing its errors."""
