"""A program written against the third release, commit 86fe396.

That added exact observations, dose records, priors in a fit, derived values, panels of states and
the predictive check. With that commit and tests/ on the path, `python -m promises.third_program
FOLDER` stores one of everything that it can pickle or write. Add only what that commit can run,
and store from no other.
"""

import contextlib
import inspect
import json
import math
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from promises import program, second_program
from promises.second_program import FREE, PRIORS, Y
from scipy import stats

import multilevel_pf as mlpf

RATES = [0.043, 0.05, 0.046, 0.038, 0.035, 0.041, 0.052, 0.047]
LEVELS = {1: [8.1, 5.2, 1.9], 2: [9.0, 6.9, 4.1], 3: [7.2, 3.6, 0.8], 4: [8.8, 5.5, 2.6]}


def reversion(x, p):
    return p.kappa * (p.mu - x)


def root_noise(x, p):
    return p.sigma * math.sqrt(max(x, 0.0))


def rate_model():
    params = {"kappa": 0.5, "mu": 0.04, "sigma": 0.1}
    return mlpf.Diffusion(
        drift=reversion, diffusion=root_noise, observed=(0,), x0=0.04, interval=0.25, params=params
    )


def elimination(x, p):
    return -x.k * x.amount, 0.0


def no_noise(x, p):
    return 0.0, 0.0


def dosed(x, p):
    return x.amount + p.AMT, x.k


def assay(y, x, p):
    return mlpf.densities.normal(y, x.amount, p.tau**2)


def assayed(rng, x, p):
    return rng.normal(x.amount, p.tau)


def subject(rng, size, p):
    return np.column_stack([np.zeros(size), rng.lognormal(math.log(p.typical), 0.4, size)])


def drug_model():
    return mlpf.Diffusion(
        states=("amount", "k"),
        drift=elimination,
        diffusion=no_noise,
        on_event=dosed,
        log_density=assay,
        observe=assayed,
        x0=subject,
        params={"typical": 0.2, "tau": 0.3},
    )


def dose_records():
    rows = []
    for person, levels in LEVELS.items():
        rows.append((person, 0.0, 10.0, 1, math.nan))
        rows += [(person, t, 0.0, 0, y) for t, y in zip((1.0, 3.0, 8.0), levels, strict=True)]
    frame = pd.DataFrame(rows, columns=["ID", "TIME", "AMT", "EVID", "DV"])
    return mlpf.read_data(frame, layout="nonmem")


def half_life(p):
    return math.log(2) / p.typical


def fit(**options):
    """Particles correct this one, so its checkpoint holds their runs too."""
    return mlpf.fit(mlpf.models.nlm(), Y, FREE, priors=PRIORS, seed=1, **options)


def posterior(**options):
    priors = {"typical": stats.lognorm(1.0, scale=0.2)}
    return mlpf.posterior(drug_model(), dose_records(), priors, ess=200, seed=1, **options)


def results():
    drug, doses, ou = drug_model(), dose_records(), mlpf.models.ou()
    fits = {
        "with priors": fit(),
        "drug": mlpf.fit(drug, doses, {"typical": (0, None)}, seed=1),
        "rate": mlpf.fit(rate_model(), RATES, {"sigma": (0, None)}, seed=1),
    }
    fits["drug"].interval("typical")
    post, between = posterior(), mlpf.smooth(ou, Y, times=[0.25, 3.1], draws=50, seed=1)
    return {
        "fits": fits,
        "posterior": post,
        "derived": {"fit": fits["drug"].derived(half_life), "posterior": post.derived(half_life)},
        "paths": {
            "between": between,
            "derived": between.derived(lambda x, p: {"square": x * x}),
            "uncertain": mlpf.forecast(
                fits["rate"], RATES, [2.5], parameter_uncertainty=True, draws=50, seed=1
            ),
        },
        "panel paths": mlpf.smooth(drug, doses, draws=50, seed=1),
        "panel residuals": mlpf.residuals(drug, doses, seed=1),
        "check": mlpf.predictive_check(drug, doses, seed=1),
        "estimate": mlpf.estimate(rate_model(), RATES, seed=1),
        "model": rate_model(),
        "data": doses,
    }


def public_values(result):
    if isinstance(result, dict):
        return {str(name): public_values(each) for name, each in result.items()}
    values = second_program.public_values(result)
    if isinstance(result, mlpf.Derived):
        values |= {"value": result.value, "std_error": result.std_error}
        values["interval"] = list(result.interval)
    if isinstance(result, mlpf.Fit | mlpf.Posterior):
        values["covariance"] = result.covariance.to_numpy().tolist()
    if isinstance(result, mlpf.PanelPaths):
        values["random_effects"] = result.random_effects.to_numpy().tolist()
    return values


def seeded_runs():
    """Level 10 is right for these models, so their default draws stay as they are."""
    return {
        "rate": mlpf.simulate(rate_model(), 5, seed=1)["x"].tolist(),
        "drug": mlpf.simulate(drug_model(), like=dose_records(), seed=1)["y"].tolist(),
        "nlm": mlpf.simulate(mlpf.models.nlm(), 5, seed=1)["y"].tolist(),
    }


def tuned_estimates():
    """What the tuner chose, and the Euler steps that it took, over a few seeds."""
    problems = {name: (getattr(mlpf.models, name)(), Y) for name in ("langevin", "nlm")}
    problems["stock"] = second_program.stock_model(), second_program.stock_data()
    problems |= {"rate": (rate_model(), RATES), "drug": (drug_model(), dose_records())}
    return {
        name: [program.plain(mlpf.estimate(*problem, rmse=0.02, seed=seed)) for seed in range(4)]
        for name, problem in problems.items()
    }


def signatures():
    owners = mlpf.Derived, mlpf.PanelPaths, mlpf.PanelResiduals, mlpf.PredictiveCheck
    return second_program.signatures() | {
        f"{owner.__name__}.{name}": [
            [each.name, each.kind.name, repr(each.default)]
            for each in inspect.signature(method).parameters.values()
        ]
        for owner in owners
        for name, method in inspect.getmembers(owner, inspect.isfunction)
        if name[0] != "_"
    }


COMMANDS = {
    "fit": "fit data.csv --model ou --free mu --prior mu=norm:0,2 --seed 1 --cores 1 --json",
    "predictive-check": "predictive-check data.csv --model ou --seed 1",
}


def store(folder):
    found = results()
    values = {"results": public_values(found), "seeded": seeded_runs(), "signatures": signatures()}
    values["tuned"] = tuned_estimates()
    values["commands"] = {name: program.command(line) for name, line in COMMANDS.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    (folder / "results.pickle").write_bytes(pickle.dumps(found))
    with contextlib.chdir(folder):
        fit(checkpoint="fit-checkpoint.npz")
        posterior(checkpoint="posterior-checkpoint.npz")


if __name__ == "__main__":
    from promises.third_program import store as store_by_the_modules_name

    store_by_the_modules_name(Path(sys.argv[1]))
