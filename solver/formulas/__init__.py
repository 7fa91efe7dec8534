"""Formulas in space and time, compiled to vector code."""
