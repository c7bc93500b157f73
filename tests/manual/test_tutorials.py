"""The tutorials run without a doubt, and their results bear out their words."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import multilevel_pf as mlpf

DOCS = Path(__file__).parents[2] / "docs"


def run(name, pictures):
    namespace, notebook = {}, DOCS / "tutorials" / f"{name}.md"
    page, drawn = runpy.run_path(DOCS / "site" / "tutorials.py")["run"](notebook, namespace)
    assert len(drawn) == page.count("![") == pictures
    return namespace


def test_the_nile():
    pyplot.figure()  # left open by someone else, so it is no part of the page
    found = run("nile", pictures=2)
    fit, fall = found["fit"], found["fall"]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-637.76, abs=0.1 + 4 * fit.log_likelihood_error)
    assert 2.5 < fit.params["tau"] / fit.params["sigma"] < 4.5
    assert found["high"] - fit.params["sigma"] > fit.params["sigma"] - found["low"]
    assert fall.mean() > 4 * fall.std()


def test_the_epidemic():
    found = run("flu", pictures=3)
    assert np.all(mlpf.residuals(found["simple"], found["data"], seed=1).values[-3:] < -1.5)
    assert found["simple"].aic - found["staged"].aic == pytest.approx(10, abs=1.5)
    simple, steps = found["simple"], found["steps"]
    excess = (steps["gamma"] - simple.params["gamma"]) / simple.std_errors["gamma"]
    assert excess.tolist() == pytest.approx([8, 1.5, 0.3], rel=0.15, abs=0.4)
    assert steps["log-likelihood"].idxmax() == 4
    highest = np.quantile(found["ahead"].observations[:, :4], 0.95, axis=0)
    assert np.all(found["table"]["B"][7:11] > highest)


def test_drug_kinetics():
    found = run("kinetics", pictures=4)
    low, high = found["half_life"].interval
    assert 6 < low < 7.5 < found["half_life"].value < 8.5 < high < 10
    table = found["check"].to_frame()
    outside = table[~table["observed"].between(table["low"], table["high"])]
    assert outside["time"].iloc[0] == 0
    assert outside["observed"].max() < 1
    assert (outside["low"] < 0).all()


def test_volatility():
    found = run("volatility", pictures=2)
    posts, euler, continuous = found["posts"], found["one_step"], found["continuous"]
    for name in ("kappa", "sigma"):
        truth = found["quoted"].params[name]
        assert 0.55 < euler.params[name] / truth < 0.78
        assert truth - euler.params[name] > 4 * euler.std_errors[name]
        assert abs(truth - continuous.params[name]) < 2.5 * continuous.std_errors[name]
    factor = posts["reverting"].log_evidence - posts["wandering"].log_evidence
    assert math.log(500) < factor < math.log(3000)
