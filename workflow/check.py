"""`make check`: does the stored study still follow from the code? Stops at the first fault."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "src"))

from multilevel_pf.models import _BUILT_IN  # noqa: E402
from multilevel_pf.study.comparison.runs import replay_faults  # noqa: E402
from multilevel_pf.study.runs import check  # noqa: E402
from multilevel_pf.study.runs.archive import read_archive  # noqa: E402
from multilevel_pf.study.runs.formats import read_json  # noqa: E402
from multilevel_pf.study.survey import archive as survey  # noqa: E402

RUNS = ROOT / "paper" / "runs"
REBUILT = [
    *(f"figures/paper/table{n}.{form}" for n in (1, 2, 3) for form in ("csv", "md", "tex")),
    *(f"figures/paper/{name}.csv" for name in ("verdicts", "ample", "ample_slopes", "slope_gaps")),
    *(f"figures/paper/comparison_{name}.csv" for name in ("designs", "ratios", "break_even")),
    *(f"figures/paper/{path.name}" for path in sorted(ROOT.glob("figures/paper/survey_*.csv"))),
    "paper/article.md",
    "paper/supplement.md",
]
README = "results/paper/README.md"

Check = Callable[[], Iterator[str]]


def stored_run_faults(path: Path) -> Iterator[str]:
    yield from check.replay_faults(read_archive(path))


def rerun_faults(path: Path) -> Iterator[str]:
    yield from check.rerun_faults(read_archive(RUNS / f"{path.stem}.tar.xz"), read_json(path))


def comparison_faults(path: Path) -> Iterator[str]:
    yield from replay_faults(read_archive(RUNS / f"{path.stem}.tar.xz"), read_json(path))


def survey_faults(path: Path) -> Iterator[str]:
    yield from survey.replay_faults(survey.read_survey(read_archive(RUNS / path.name), path))


def rebuilt_file_faults() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", *REBUILT, README, "--cores", "1"]
        command += ["--snakefile", str(ROOT / "Snakefile"), "--directory", folder]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            yield f"the workflow failed:\n{result.stderr}"
        else:
            for file in REBUILT:
                yield from check.table_faults(Path(folder, file), ROOT / file)
            yield from check.table_faults(Path(folder, README), ROOT / "README.md")


def checks() -> Iterator[tuple[str, Check]]:
    archives = sorted(RUNS.glob("[!.]*.tar.xz"))
    if not archives:
        sys.exit("FAILED  paper/runs/ holds no runs; `make paper` computes them")
    for path in [*archives, *sorted(RUNS.glob("ample/[!.]*.tar.xz"))]:
        claim = f"a sample of {path.relative_to(RUNS)} replays from its seeds"
        yield claim, partial(stored_run_faults, path)
    yield "the stored runs give the committed tables and texts", rebuilt_file_faults
    replays = {"reruns": rerun_faults, "comparison": comparison_faults, "survey": survey_faults}
    for folder, faults in replays.items():
        for path in sorted(RUNS.glob(f"{folder}/[!.]*")):
            claim = f"a sample of {path.relative_to(RUNS)} replays from its seeds"
            yield claim, partial(faults, path)
    for name in _BUILT_IN:
        claim = f"fresh runs of {name} agree with its exact likelihood"
        yield claim, partial(check.bias_faults, name)


def first_fault(faults: Check) -> str | None:
    try:
        return next(faults(), None)
    except (OSError, ValueError) as error:  # a stored file is missing or damaged
        return str(error)


def cores(text: str) -> int:
    return max(1, (os.cpu_count() or 1) if text == "all" else int(text))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=cores, default="all")
    # The filters release the GIL, so threads use every core.
    with ThreadPoolExecutor(parser.parse_args().cores) as pool:
        results = [(claim, pool.submit(first_fault, faults)) for claim, faults in checks()]
        for claim, result in results:
            if fault := result.result():
                pool.shutdown(cancel_futures=True)
                sys.exit(f"FAILED  {claim}\n{fault}")
            print(f"ok      {claim}", flush=True)


if __name__ == "__main__":
    main()
