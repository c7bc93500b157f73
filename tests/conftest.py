import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"  # no test opens a window

# The same examples on every run, and no deadline: a first call may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
