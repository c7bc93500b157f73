"""Project the full run's time on a cluster from the CPU times stored in paper/runs/.

    python benchmarks/cluster_projection.py

Each job goes, longest first, to the core that is free soonest. Time in the queue is left out.
"""

import heapq
from collections import Counter
from pathlib import Path

from multilevel_pf.study.design.config import read_scale
from multilevel_pf.study.design.plan import Plan, cut
from multilevel_pf.study.runs.archive import read_archive

ROOT = Path(__file__).resolve().parents[1]
START_SECONDS = 5  # assumed, for a job to start Snakemake and load compiled code


def job_lengths(job_seconds: float) -> list[float]:
    """The measured CPU time of each job, had the run been cut with this `job_seconds`."""
    plan = Plan(read_scale(ROOT, "paper") | {"job_seconds": job_seconds}, ROOT)
    lengths = []
    for path in sorted(ROOT.glob("paper/runs/*.tar.xz")):
        archive, measured = read_archive(path), Counter()
        for dataset in archive.datasets:
            for row in archive.table(dataset, "runs"):
                run = dataset, row["method"], int(row["L"]), int(row["repetition"])
                measured[run] += float(row["cpu_seconds"])
        for cell, repetitions in plan.cells(archive.manifest["name"]):
            for first, last in cut(repetitions, plan.batch_size(cell), made=[]):
                runs = [(cell.dataset, cell.method, cell.finest, r) for r in range(first, last + 1)]
                lengths.append(sum(measured[run] for run in runs))
    return lengths


def makespan(lengths: list[float], cores: int) -> float:
    free_at = [0.0] * cores
    for length in sorted(lengths, reverse=True):
        heapq.heapreplace(free_at, free_at[0] + START_SECONDS + length)
    return max(free_at)


def main() -> None:
    print("| `job_seconds` | Jobs | Longest job | 64 cores | 512 cores |\n|---|---|---|---|---|")
    for job_seconds in (read_scale(ROOT, "paper")["job_seconds"], 20):
        lengths = job_lengths(job_seconds)
        times = [max(lengths), makespan(lengths, 64), makespan(lengths, 512)]
        print(f"| {job_seconds} | {len(lengths)} | {' | '.join(f'{t:.0f} s' for t in times)} |")


if __name__ == "__main__":
    main()
