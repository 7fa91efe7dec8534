"""Studies under way, seen from outside: their jobs, their standing, and stopping them."""
