"""The barrier between two states of any equation, and the rate at which a bath crosses it."""
