"""Benchmark the filters, and print Markdown tables with each target beside its figure.

A missed target is marked. Only a wrong result, which no machine excuses, makes the run fail.
"""

import argparse
import os
import sys

import against_peers
import command_line
import scaling
from support.environments import ALLOCATOR

from multilevel_pf.study.runs.provenance import describe_environment

PARTS = {"peers": against_peers, "scaling": scaling, "command": command_line}


def main():
    if not ALLOCATOR.items() <= os.environ.items():
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ALLOCATOR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="run this part alone")
    parts = parser.parse_args().only or PARTS
    machine = describe_environment()
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    print(f"{machine['cpu']}, {os.cpu_count()} cores; {versions}.")
    failed = [name for name in parts if not PARTS[name].run()]
    if failed:
        sys.exit(f"results disagree in: {', '.join(failed)}")


if __name__ == "__main__":
    main()
