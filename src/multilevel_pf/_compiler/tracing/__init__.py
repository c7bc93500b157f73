"""From a Python function to its formula, by running it on symbols."""
