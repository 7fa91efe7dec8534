"""Steady vortex states, and vortex lines from any field."""
