"""An accuracy on request."""
