"""The small oscillations of a stationary state, and those that grow."""
