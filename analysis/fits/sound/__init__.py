"""The speeds and widths of sound, from S(k, ω)."""
