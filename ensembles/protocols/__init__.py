"""What a run does with its system: evolve it, sample it, wait for an escape, and so on."""
