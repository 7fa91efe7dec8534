"""From a study file to checked runs and their cost."""
