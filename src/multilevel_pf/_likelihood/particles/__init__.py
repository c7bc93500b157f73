"""The likelihood by particle filters, whose kind, steps and sizes are tuned by pilots."""
