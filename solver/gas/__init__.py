"""A Bose gas in a potential, with ħ = m = k_B = 1."""
