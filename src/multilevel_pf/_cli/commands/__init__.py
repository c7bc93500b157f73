"""Each command is the `run` function of the module of its name. The rest is what they share."""
