"""The fit `arrhenius`."""
