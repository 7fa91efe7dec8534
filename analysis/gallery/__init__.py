"""What there is to show of a catalog: its fits, the paper's figures, and single runs."""
