"""The generator of the vector kernel's machine code."""
