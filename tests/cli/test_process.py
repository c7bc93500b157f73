"""What only a process of its own can show: the disk cache, signals, terminals and imports."""

import json
import os
import pty
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from commands import INSTALLED

MODEL = """\
import multilevel_pf as mlpf
from helper import offset

model = mlpf.Diffusion(
    drift=lambda x, p: -x,
    diffusion=lambda x, p: 1.0,
    log_density=lambda y, x, p: offset() + p.shift,
    x0=0.0,
    params={"shift": 0.0},
)
"""


def start(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([INSTALLED, *line.split()], **options)


def test_code_is_compiled_once_is_never_stale_and_survives_a_race(tmp_path):
    environment, seen = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, {}
    line = "loglik data.csv --model mine.py:model --level 1 --particles 8 --json"

    def finish(process):
        """The log density of each of the 29 observations, and whether the kernels were compiled."""
        out, err = process.communicate()
        assert process.returncode == 0, err
        before = dict(seen)
        seen.update((path, path.stat().st_mtime_ns) for path in tmp_path.glob("cache/**/*.o"))
        return round(json.loads(out)["log_likelihood"] / 29, 9), seen != before

    def edit(name, text):
        """Keep the file's date, as an edit within the same second does."""
        Path(name).write_text(text)
        os.utime(name, (1e9, 1e9))

    edit("mine.py", MODEL)
    edit("helper.py", "def offset():\n    return -1.0\n")
    racing = [start(line, env=environment) for _ in range(2)]
    assert max(map(finish, racing)) == (-1, True)
    assert finish(start(line, env=environment)) == (-1, False)
    assert finish(start(f"{line} --set shift=-3", env=environment)) == (-4, False)
    edit("helper.py", "def offset():\n    return -2.0\n")
    assert finish(start(line, env=environment)) == (-2, False)
    edit("mine.py", MODEL.replace("offset() +", "offset() -"))
    assert finish(start(f"{line} --set shift=3", env=environment)) == (-5, False)


@pytest.mark.parametrize("work", ["--level 12 --particles 1000000", "--rmse 0.0005"])
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_stops_the_run(work):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    process = start(
        f"loglik data.csv --model nlm {work} --cores 2",
        stderr=theirs,
        # A shell's background job, as this test may be, starts with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    with process, open(ours, "rb", buffering=0) as terminal:
        try:
            shown = b""
            while b"steps" not in shown:
                shown += terminal.read(1024)
            process.send_signal(signal.SIGINT)
            while b"interrupted" not in shown:
                shown += terminal.read(1024)
            assert process.wait(timeout=60) == 130
        finally:
            process.kill()
        assert process.stdout.read() == ""
    assert b"Traceback" not in shown


def test_output_to_the_file_behind_standard_output_keeps_what_is_there():
    Path("log.txt").write_text("earlier\n")
    with open("log.txt", "a") as log:
        start("simulate --model ou --level 0 --output /dev/stdout", stdout=log).communicate()
    assert Path("log.txt").read_text().startswith("earlier\ntime,y,x\n")


def test_a_closed_pipe_ends_the_command_quietly():
    with start("simulate --model ou --observations 5000 --level 0") as process:
        assert process.stdout.readline() == "time,y,x\n"
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode == 141


@pytest.mark.parametrize(
    ("options", "unused"),
    [("--method exact", {"numba", "pandas"}), ("--level 0", {"matplotlib", "pandas", "snakemake"})],
)
def test_a_command_imports_only_what_it_uses(options, unused):
    script = "import sys; from multilevel_pf._cli import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, *f"loglik data.csv --model ou {options}".split()]
    words = set(subprocess.check_output(command, text=True).split())
    assert "log-likelihood" in words
    assert not words & unused


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", INSTALLED, "posterior", "--help"]
    outcome = subprocess.run(command, text=True, capture_output=True, check=True)
    assert "--prior" in outcome.stdout
    assert not {"numba", "pandas", "scipy", "matplotlib"} & set(outcome.stderr.split())
