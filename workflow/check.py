"""`make check`: does the stored study still follow from the code? Stops at the first fault."""

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "src"))

from multilevel_pf.models import _BUILT_IN  # noqa: E402
from multilevel_pf.study.runs import check  # noqa: E402
from multilevel_pf.study.runs.archive import read_archive  # noqa: E402

TABLES = [f"figures/paper/table{n}.{form}" for n in (1, 2, 3) for form in ("csv", "md", "tex")]
TABLES.append("figures/paper/verdicts.csv")


def stored_run_faults(path: Path) -> Iterator[str]:
    try:
        archive = read_archive(path)
    except ValueError as error:
        yield str(error)
    else:
        yield from check.replay_faults(archive)


def rebuilt_table_faults() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", *TABLES, "--cores", "all"]
        command += ["--snakefile", str(ROOT / "Snakefile"), "--directory", folder]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            yield f"the workflow failed:\n{result.stderr}"
        else:
            for table in TABLES:
                yield from check.table_faults(Path(folder, table), ROOT / table)


def require(claim: str, faults: Iterable[str]) -> None:
    for fault in faults:
        sys.exit(f"FAILED  {claim}\n{fault}")
    print(f"ok      {claim}", flush=True)


def main() -> None:
    archives = sorted((ROOT / "paper" / "runs").glob("[!.]*.tar.xz"))
    if not archives:
        sys.exit("FAILED  paper/runs/ holds no runs; `make paper` computes them")
    for path in archives:
        require(f"a sample of {path.name} replays from its seeds", stored_run_faults(path))
    require("the stored runs give the committed tables", rebuilt_table_faults())
    for name in _BUILT_IN:
        require(f"fresh runs of {name} agree with its exact likelihood", check.bias_faults(name))


if __name__ == "__main__":
    main()
