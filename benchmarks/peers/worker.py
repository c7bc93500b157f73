"""Time the jobs of one module here: `python worker.py jax`. A line in, a line of JSON out.

A job is a function of its settings that compiles, untimed, and returns `run(seed) -> result`.
"""

import json
import sys
import time
from functools import lru_cache
from importlib import import_module
from types import SimpleNamespace


@lru_cache(maxsize=1)
def prepared(job, settings):
    module = import_module(f"with_{sys.argv[1]}")
    return getattr(module, job)(SimpleNamespace(**json.loads(settings)))


if __name__ == "__main__":
    replies, sys.stdout = sys.stdout, sys.stderr  # a peer may print
    for line in sys.stdin:
        job, seed, settings = line.split(" ", 2)
        run = prepared(job, settings)
        start = time.process_time()
        result = json.dumps(run(int(seed)), default=lambda array: array.tolist())
        print(f"[{time.process_time() - start}, {result}]", file=replies, flush=True)
