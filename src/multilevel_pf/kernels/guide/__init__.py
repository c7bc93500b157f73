"""Building the guide that leans each step toward the next observations."""
