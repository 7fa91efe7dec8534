"""What is simulated: a system turns keys and units into an equation and a start."""
