"""How the time and the memory of `read_data` grow with a table."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from support.markdown_tables import at_most, print_table
from support.options import parse

CALLS = {
    "CSV, with dates": "read_data(path, columns='DV', time_column='stamp')",
    "CSV, a panel": "read_data(path, columns='DV', time_column='TIME', unit_column='ID')",
    "Dose records": "read_data(path, layout='nonmem')",
    "DataFrame of dose records": "read_data(frame, layout='nonmem')",
}
CHILD = """
import re, sys, time, warnings, pandas as pd
from multilevel_pf import read_data
warnings.simplefilter("ignore")
path = sys.argv[1]
frame = pd.read_csv(path) if "frame" in sys.argv[2] else None
def used():  # ru_maxrss would start from the parent's peak
    peak = re.search("VmHWM:(.*)kB", open("/proc/self/status").read())
    return time.process_time(), int(peak[1]) / 1024
before = used()
eval(sys.argv[2])
print(*(after - each for after, each in zip(used(), before)))
"""


def write_table(path, count):
    rows, rng = np.arange(count), np.random.default_rng(0)
    table = {"ID": rows // 20, "TIME": rows % 20, "AMT": 100 * (rows % 10 == 0)}
    table |= {"DV": rng.gamma(4, 1, count).round(3), "WT": 50 + rows // 20 % 40}
    table["stamp"] = pd.date_range("2020-01-01", periods=count, freq="min")
    pd.DataFrame(table).to_csv(path, index=False)


def row(title, paths):
    """The small table is read before and after the large one, since the machine's speed drifts."""
    small, large = ([sys.executable, "-c", CHILD, path, CALLS[title]] for path in paths)
    outputs = map(subprocess.check_output, [small] * 4 + [large] + [small] * 4)
    runs = np.array([each.split() for each in outputs], float)
    (seconds, megabytes), (more_seconds, more_megabytes) = np.delete(runs, 4, 0).mean(0), runs[4]
    ratios = more_seconds / seconds, more_megabytes / megabytes
    return [title, more_seconds, more_megabytes, *(at_most(ratio, 12) for ratio in ratios)]


if __name__ == "__main__":
    parse(__doc__, [])
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "small.csv"), Path(folder, "large.csv")]
        for path, count in zip(paths, (10**5, 10**6), strict=True):
            write_table(path, count)
        print_table(
            "A million rows",
            "Of six columns. The ratios are to 100,000 rows. Memory is the rise of the peak.",
            ["Table", "CPU s", "MB", "Ratio of time", "Ratio of memory"],
            (row(title, paths) for title in CALLS),
        )
