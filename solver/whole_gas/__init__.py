"""A warm gas counted whole: the classical field, and the Bose atoms that it lacks."""
