"""Pictures, in one style. They take plain arrays, and know nothing of models or filters."""
