# The checked config, the plan of jobs, and the helpers that the rules share.

import os
import sys
from functools import cache
from pathlib import Path

ROOT = Path(workflow.basedir)

# Jobs use this checkout's source, whether or not the package is installed.
sys.path.insert(0, str(ROOT / "src"))
os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [sys.path[0], os.getenv("PYTHONPATH")])))

from multilevel_pf.study.analysis import tidy
from multilevel_pf.study.comparison import runs as comparison_runs
from multilevel_pf.study.design.config import ConfigError, read_scale
from multilevel_pf.study.design.plan import Batch, Plan
from multilevel_pf.study.report.page import write_page
from multilevel_pf.study.report.pdf import write_pdf
from multilevel_pf.study.report.readme import update_readme
from multilevel_pf.study.runs import archive, batches, file_data, reference, reruns, simulated_data
from multilevel_pf.study.runs.conda import write_standalone_environment
from multilevel_pf.study.runs.console import show_progress_only
from multilevel_pf.study.runs.dependencies import imported_files
from multilevel_pf.study.runs.jobs import lift_default_rate_limit, run_job, share_process
from multilevel_pf.study.runs.locks import ScaleInUseError, lock_scale
from multilevel_pf.study.survey import archive as survey_archive
from multilevel_pf.study.survey import datasets as survey_datasets
from multilevel_pf.study.survey import trials as survey_trials
from multilevel_pf.study.survey.plan import SurveyPlan

try:
    PLAN = Plan(config, ROOT)
except ConfigError as error:
    print(f"Error in the config: {error}", file=sys.stderr)
    sys.exit(2)

share_process()


onstart:
    try:
        for scale in sorted(written_scales()):
            lock_scale(scale)
    except ScaleInUseError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    lift_default_rate_limit(workflow)
    show_progress_only(workflow)


onsuccess:
    wanted = {str(path) for job in workflow.dag.jobs for path in job.output}
    for title, path in LANDMARKS.items():
        if path in wanted:
            print(f"{title}: {path}", file=sys.stderr)


def written_scales():
    """The scales whose results this run's jobs write."""
    outputs = (Path(path).parts for job in workflow.dag.needrun_jobs() for path in job.output)
    return {parts[1] for parts in outputs if parts[0] in ("results", "figures")}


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


def data_with_tables(wildcards):
    """Further data sets are simulated under the covariates and events of the first."""
    is_needed = PLAN.studied[wildcards.model].has_tables and wildcards.dataset != "0"
    return expand(OBSERVATIONS, model=wildcards.model, dataset=0) if is_needed else []


def archives_at(scale):
    """A scale's raw results. Those of a stored scale are read unless it is the one being run."""
    if scale == SCALE:
        return expand(ARCHIVE, model=config["models"])
    return stored(STORED[scale])


def archive_of(wildcards):
    pattern = ARCHIVE if wildcards.scale == SCALE else STORED[wildcards.scale]
    return pattern.format(model=wildcards.model)


def comparison_settings(wildcards):
    """Without the targets, so that one more target repeats no other."""
    settings = CONFIGS[wildcards.scale]["comparison"]
    return {key: value for key, value in settings.items() if key != "targets"}


@cache
def survey_plan(scale, model):
    if scale == SCALE:
        beta = PLAN.studied[model].beta
    else:
        beta = archive.shared_archive(STORED[scale].format(model=model)).manifest["beta"]
    return SurveyPlan(CONFIGS[scale], model, beta)


def survey_settings(wildcards, *keys):
    """The config's `survey`, or some of its keys, with the least size of a filter."""
    settings = CONFIGS[wildcards.scale]["survey"]
    least = CONFIGS[wildcards.scale]["comparison"]["least_particles"]
    return {key: settings[key] for key in keys or settings} | {"least_particles": least}


def survey_trial(wildcards):
    plan = survey_plan(wildcards.scale, wildcards.model)
    return plan.trials[wildcards.trial, int(wildcards.dataset)][0]


def survey_repetitions(wildcards):
    return range(int(wildcards.first), int(wildcards.last) + 1)


def survey_minutes(wildcards, attempt):
    repetitions = int(wildcards.last) - int(wildcards.first) + 1
    plan = survey_plan(wildcards.scale, wildcards.model)
    return attempt * plan.minutes(survey_trial(wildcards), repetitions)


def survey_batches(wildcards, name=None):
    """The files of every planned trial, or of those with this name."""
    where = {"scale": wildcards.scale, "model": wildcards.model}
    return [
        SURVEY_BATCH.format(
            trial=trial.name, dataset=trial.dataset, first=first, last=last, **where
        )
        for trial, first, last in survey_plan(**where).batches()
        if name in (None, trial.name)
    ]


def head_to_head_inputs(wildcards):
    if wildcards.dataset == "0":
        return survey_batches(wildcards, "sorted-pilot")
    return [
        *survey_batches(wildcards, "pilot"),
        SURVEY_BIASES.format(source="simulated", **wildcards),
    ]


def survey_parts(wildcards):
    plan = survey_plan(wildcards.scale, wildcards.model)
    return [
        *(expand(SURVEY_REFIT, **wildcards) if plan.refitted else []),
        *(SURVEY_BIASES.format(source=s, dataset=k, **wildcards) for s, k in plan.datasets()),
        *survey_batches(wildcards),
        *expand(HEAD_TO_HEAD, dataset=[0, *plan.compared], **wildcards),
    ]


def surveys_at(scale):
    """In the order of `archives_at`."""
    if scale == SCALE:
        return expand(SURVEY, scale=SCALE, model=config["models"])
    return stored(STORED_SURVEY)


def reruns_at(scale):
    """Only the paper's scale has them. At any other, the bootstrap stands in."""
    if scale != "paper":
        return []
    if SCALE == "paper":
        return expand(RERUNS, model=config["models"])
    return stored(STORED_RERUNS)


def comparisons_at(scale):
    """In the order of `archives_at`."""
    if scale == SCALE:
        return expand(COMPARISON, scale=SCALE, model=config["models"])
    return stored(STORED_COMPARISON)


def has_comparison(scale):
    if scale == SCALE:
        return bool(config["comparison"]["targets"])
    return has_every_model(scale) and len(comparisons_at(scale)) == len(PAPER_MODELS)


def tidy_files(scale, prefix=""):
    return {f"{prefix}{name}": path.format(scale=scale) for name, path in TIDY_FILES.items()}


def has_every_model(scale):
    if scale == SCALE:
        return set(config["models"]) == set(PAPER_MODELS)
    return len(stored(STORED[scale])) == len(PAPER_MODELS)


def stored(pattern):
    return [path for path in expand(pattern, model=PAPER_MODELS) if os.path.exists(path)]


SCALE = config["scale"]
STORED = {
    "paper": in_repo("paper/runs/{model}.tar.xz"),
    "ample": in_repo("paper/runs/ample/{model}.tar.xz"),
}
STORED_RERUNS = in_repo("paper/runs/reruns/{model}.json")
STORED_COMPARISON = in_repo("paper/runs/comparison/{model}.json")
STORED_SURVEY = in_repo("paper/runs/survey/{model}.tar.xz")
CONFIGS = {**{scale: read_scale(ROOT, scale) for scale in STORED}, SCALE: config}
PAPER_MODELS = read_scale(ROOT, "paper")["models"]
ENVIRONMENT = write_standalone_environment(ROOT, Path(".snakemake", "environment.yaml"))

DRAWN_SCALES = [SCALE, "paper"] if SCALE == "quick" and stored(STORED["paper"]) else [SCALE]
# The article speaks of all four models, with the paper's particles and with ample ones.
HAS_ARTICLE = (
    "paper" in DRAWN_SCALES
    and all(map(has_every_model, STORED))
    and has_comparison("paper")
    and len(surveys_at("paper")) == len(PAPER_MODELS)
)
LANDMARKS = {
    **{
        f"Figure {number} of the {scale} scale": f"figures/{scale}/figure{number}.png"
        for scale in DRAWN_SCALES
        for number in (1, 2)
    },
    "The supplement": "paper/supplement.html",
    "The article": "paper/article.pdf",
}

DATASET = f"{SCALE}/{{model}}/data{{dataset}}"
OBSERVATIONS = f"results/{DATASET}/observations.csv"
EXACT = f"results/{DATASET}/exact.json"
ARCHIVE = f"results/{SCALE}/{{model}}.tar.xz"
RERUNS = "results/paper/{model}/reruns.json"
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
