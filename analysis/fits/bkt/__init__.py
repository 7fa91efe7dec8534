"""The Berezinskii–Kosterlitz–Thouless point of a plane."""
