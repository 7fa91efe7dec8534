"""What the fits of escape times and rates share."""
