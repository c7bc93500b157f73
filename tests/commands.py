"""Running `mlpf` in this process, which spares each test its start-up."""

import io
import json
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pandas as pd

from multilevel_pf._cli import main

ROOT = Path(__file__).resolve().parent.parent
INSTALLED = Path(sys.executable).with_name("mlpf")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run(line):
    """Run the words after `mlpf`, split as a shell would. The default seed is fixed."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), patch("secrets.randbelow", return_value=99):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def succeed(line):
    outcome = run(line)
    assert outcome.status == 0, f"mlpf {line}\n{outcome.err}"
    return outcome


def table_of(line):
    return pd.read_csv(io.StringIO(succeed(line).out))


def result_of(line):
    """The object that `--json` prints, which must be strict JSON."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(succeed(f"{line} --json").out, parse_constant=refuse)
