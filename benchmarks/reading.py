"""The time and the memory that `read_data` takes for a million rows, beside `pandas.read_csv`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from support.markdown_tables import print_table
from support.options import parse

PEER = "pd.read_csv(path)"
CALLS = {
    "One series, with dates": "read_data({}, columns='DV', time_column='stamp')",
    "A panel of 50,000 units": "read_data({}, columns='DV', time_column='TIME', unit_column='ID')",
    "Dose records of 50,000 people": "read_data({}, layout='nonmem')",
}
CHILD = """
import re, sys, time, warnings, pandas as pd
from multilevel_pf import read_data
warnings.simplefilter("ignore")
path = sys.argv[1]
frame = pd.read_pickle(path + ".pickle") if "frame" in sys.argv[2] else None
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
    pd.DataFrame(table).to_pickle(f"{path}.pickle")


def row(title, path):
    """The three calls take turns, since the machine's speed drifts."""
    calls = PEER, CALLS[title].format("path"), CALLS[title].format("frame")
    commands = [[sys.executable, "-c", CHILD, path, call] for call in calls]
    runs = [[subprocess.check_output(each).split() for each in commands] for _ in range(5)]
    (peer, _), (file, file_memory), (frame, frame_memory) = np.median(np.array(runs, float), 0)
    return [title, peer, file / peer, file_memory, frame / peer, frame_memory]


if __name__ == "__main__":
    parse(__doc__, [])
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder, "large.csv"), 10**6)
        print_table(
            "A million rows",
            "Of six columns. Each is the median of 5 fresh processes. Memory is the peak's rise.",
            ["Table", "read_csv, CPU s", "File, ratio", "MB", "DataFrame, ratio", "MB"],
            (row(title, path) for title in CALLS),
        )
