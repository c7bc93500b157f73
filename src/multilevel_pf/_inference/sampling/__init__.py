"""The posterior and the evidence."""
