"""The workflow's plan, for tests that need no Snakemake."""

from pathlib import Path

from multilevel_pf.study.design.config import merged, read_scale
from multilevel_pf.study.design.plan import Plan

ROOT = Path(__file__).parents[1]
DOSED = {
    "definition": "dosed.py:model",
    "data": "levels.csv",
    "columns": ["level"],
    "time_column": "hour",
    "t0": 0.5,
    "covariate_columns": ["kg"],
    "covariates": "heat.csv",
    "events": "doses.csv",
}
_DOSED_MODEL = """import multilevel_pf as mlpf

model = mlpf.Diffusion(
    states=("amount",),
    drift=lambda x, p: p.heat - x.amount,
    diffusion=lambda x, p: 35 / p.kg,
    log_density=lambda y, x, p: mlpf.densities.normal(y, x.amount, 0.5),
    observe=lambda rng, x, p: rng.normal(x.amount, 0.5**0.5),
    on_event=lambda x, p: x.amount + p.dose,
    x0=lambda rng, size, p: rng.normal(70 / p.kg, 0.1, size),
)
"""


def write_dosed_model(folder):
    """The files that DOSED names: a constant covariate, one that varies, and two events."""
    rows = "".join(f"{hour},70,{1 + hour % 3 / 2}\n" for hour in range(1, 13))
    (folder / "levels.csv").write_text(f"hour,kg,level\n{rows}")
    (folder / "heat.csv").write_text("hour,heat\n0,1\n4.3,2\n12,0.5\n")
    (folder / "doses.csv").write_text("hour,dose\n2.5,1\n7,2\n")
    (folder / "dosed.py").write_text(_DOSED_MODEL)


def plan_for(scale="smoke", /, **changes):
    return Plan(merged(read_scale(ROOT, scale), changes), ROOT)
