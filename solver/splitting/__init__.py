"""Forward-flux sampling: the rate of a rare event, from copies that are multiplied on their way."""
