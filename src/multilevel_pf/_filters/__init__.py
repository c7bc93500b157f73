"""The plain, coupled and multilevel filters."""
