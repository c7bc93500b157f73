"""Maximum likelihood, the posterior and the evidence."""
