"""Universal numbers of the 3D XY class, and the values that the paper used or found."""

NU = 0.6717
OMEGA = 0.79
CRITICAL_BINDER = 1.243  # in a periodic cube
AMPLITUDE_RATIO = 1.06

PAPER_ALPHA = -0.01126
PAPER_DELTA = 0.529
PAPER_AMPLITUDE_RATIO = 1.42
PAPER_B_PRIME = 0.83
PAPER_TABLE_ENERGIES = {0.09: 0.09, 0.5: 0.5, 1.8: 1.96, 4.0: 4.68}  # by temperature, at 32³
