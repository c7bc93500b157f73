"""The arguments that the benchmarks share."""

import argparse


def parse(description, parts, **numbers):
    """`--only PART`, and an option for each `name=(default, help)`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", action="extend", choices=parts, help="these alone")
    for name, (default, text) in numbers.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=type(default), default=default, help=f"{text} ({default})")
    options = parser.parse_args()
    options.only = options.only or list(parts)
    return options
