"""Correlations of a thermal field: of ψ, of its density and of its current."""
