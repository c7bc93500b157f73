"""What the study runs: its config, models, data sets and jobs."""
