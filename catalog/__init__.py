"""Run identity, the stores of finished runs, their index, and queries. Knows no physics."""
