"""From the description of a figure to the screen, to print and to files."""
