"""The workflow's plan, for tests that need no Snakemake."""

from pathlib import Path

from multilevel_pf.study.design.config import merged, read_scale
from multilevel_pf.study.design.plan import Plan

ROOT = Path(__file__).parents[1]


def plan_for(scale="smoke", /, **changes):
    return Plan(merged(read_scale(ROOT, scale), changes), ROOT)
