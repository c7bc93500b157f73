"""The likelihood of a model for its data, by the one method that `choose` picks."""
