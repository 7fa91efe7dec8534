"""The stochastic projected Gross–Pitaevskii equation, and the equilibrium that it tends to."""
