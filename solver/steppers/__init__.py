"""Steppers and samplers. Each advances its own copy of a state."""
