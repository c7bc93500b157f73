"""The likelihood where only the start needs sampling, as with random effects."""
