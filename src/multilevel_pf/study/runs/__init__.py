"""Running the jobs, and storing their results."""
