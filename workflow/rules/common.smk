# The checked config, the plan of jobs, and the helpers that the rules share.

import os
import sys
from pathlib import Path

ROOT = Path(workflow.basedir)

# Jobs use this checkout's source, whether or not the package is installed.
sys.path.insert(0, str(ROOT / "src"))
os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [sys.path[0], os.getenv("PYTHONPATH")])))

from multilevel_pf.study.runs import archive, file_data, reference, batches, simulated_data
from multilevel_pf.study.analysis import tidy
from multilevel_pf.study.design.config import ConfigError, read_scale
from multilevel_pf.study.runs.dependencies import imported_files
from multilevel_pf.study.runs.jobs import lift_default_rate_limit, run_job, share_process
from multilevel_pf.study.design.plan import Batch, Plan

try:
    PLAN = Plan(config, ROOT)
except ConfigError as error:
    print(f"Error in the config: {error}", file=sys.stderr)
    sys.exit(2)

share_process()


onstart:
    lift_default_rate_limit(workflow)


def in_repo(path):
    return os.path.relpath(ROOT / path)


def sources(*modules):
    """These files of the package and all that they import from it."""
    return [os.path.relpath(path) for path in imported_files(*modules)]


def setting(key):
    """A params function that gives `key` at the job's scale."""
    return lambda wildcards: CONFIGS[wildcards.scale][key]


def batch_of(wildcards):
    return Batch(
        wildcards.model,
        int(wildcards.dataset),
        wildcards.get("method", "reference"),
        int(wildcards.L),
        int(wildcards.first),
        int(wildcards.last),
    )


def model_file(wildcards):
    return PLAN.studied[wildcards.model].source_files


def archives(wildcards):
    """A scale's raw results. The paper's are read as stored unless it is the scale being run."""
    if wildcards.scale == SCALE:
        return expand(ARCHIVE, model=config["models"])
    return STORED_ARCHIVES


SCALE = config["scale"]
CONFIGS = {"paper": read_scale(ROOT, "paper"), SCALE: config}
ENVIRONMENT = str(ROOT / "environment.yml")

STORED = in_repo("paper/runs/{model}.tar.xz")
STORED_ARCHIVES = [
    path for path in expand(STORED, model=CONFIGS["paper"]["models"]) if os.path.exists(path)
]
DRAWN_SCALES = [SCALE, "paper"] if SCALE == "quick" and STORED_ARCHIVES else [SCALE]

DATASET = f"{SCALE}/{{model}}/data{{dataset}}"
OBSERVATIONS = f"results/{DATASET}/observations.csv"
EXACT = f"results/{DATASET}/exact.json"
ARCHIVE = f"results/{SCALE}/{{model}}.tar.xz"
TIDY_FILES = {
    "runs": "results/{scale}/runs.csv.gz",
    "references": "results/{scale}/references.csv",
    "design": "results/{scale}/design.json",
}

BATCH_RESOURCES = {
    "mem_mb": lambda wildcards, attempt: attempt * PLAN.megabytes(batch_of(wildcards)),
    "runtime": lambda wildcards, attempt: attempt * PLAN.minutes(batch_of(wildcards)),
}


wildcard_constraints:
    scale="|".join(CONFIGS),
    model="|".join(config["models"]),
    method="pf|mlpf",
    dataset=r"\d+",
    L=r"\d+",
    first=r"\d+",
    last=r"\d+",
