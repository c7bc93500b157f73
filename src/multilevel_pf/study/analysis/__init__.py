"""From stored runs to rates and verdicts."""
