"""A row per run, kept as a cache of what the stores say."""
