"""The examples on real data, against values that owe nothing to this library's filters."""

import math
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import multilevel_pf as mlpf

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")


@cache
def example(name):
    found = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    return found["model"], found.get("data"), found.get("free")


def assert_close(found, reference, its_error=0.0):
    margin = 3 * math.hypot(found.std_error, its_error) + found.bias
    assert found.log_likelihood == pytest.approx(reference, abs=margin)


@pytest.mark.parametrize(
    ("name", "changes", "reference", "its_error"),
    [
        ("nile", {}, -637.7569, 2e-5),
        ("flu", {}, -65.60, 0.02),
        ("theophylline", {}, -180.012, 0.0),
        ("theophylline", {"sigma": 0.0}, -177.753, 0.0),
    ],
)
def test_reference_values(name, changes, reference, its_error):
    model, data, _ = example(name)
    assert_close(mlpf.estimate(model.with_params(**changes), data, seed=1), reference, its_error)


@pytest.mark.usefixtures("nothing_solved")
def test_a_subject_far_from_the_others_is_still_guided():
    """A guide that is linearised only twice misses this one. The reference is by quadrature."""
    y = [-0.17, 13.23, 16.54, 16.99, 14.94, 12.51, 12.49, 11.02, 9.16, 7.81, 1.9]
    times = [0.0, 0.3, 0.52, 1.0, 2.02, 3.5, 5.02, 7.02, 9.1, 12.0, 24.35]
    subject = mlpf.Data(y, times=times, covariates={"Dose": 5.86})
    found = mlpf.estimate(example("theophylline")[0], subject, seed=1, max_work=1e9)
    assert_close(found, -18.709)
    assert "guided by all later data" in found.design


def test_cholera_at_its_published_step():
    model, data, _ = example("cholera")
    found = mlpf.estimate(model, data, level=0, rmse=0.2, seed=1)
    assert_close(found, -3748.3, 0.2)
    assert "sorted by x[1]" in found.design  # the infected foretell the deaths
    assert len((EXAMPLES / "cholera.py").read_text().splitlines()) < 70


def test_volatility_against_the_grid_filter():
    model, data, _ = example("volatility")
    y = data.y[:200]
    assert_close(mlpf.estimate(model, y, seed=1), mlpf.exact_log_likelihood(model, y), 0.01)


def test_merton_against_its_closed_form():
    model = example("merton")[0]
    mu, sigma, rate, mean, spread = model.params.values()
    y, h, counts = mlpf.simulate(model, 100, seed=1)["y"], model.interval, np.arange(12)[:, None]
    given_count = stats.norm(mu * h + mean * counts, np.sqrt(sigma**2 * h + spread**2 * counts))
    densities = stats.poisson.pmf(counts, rate * h) * given_count.pdf(np.diff(y, prepend=0))
    assert_close(mlpf.estimate(model, y, seed=1), np.log(densities.sum(axis=0)).sum())


def test_the_niles_published_maximum_is_found_from_afar():
    model, data, free = example("nile")
    start = model.with_params(level_variance=4100, noise_variance=5000, x0=370)
    fit = mlpf.fit(start, data, free, seed=1)
    assert fit.converged
    assert mlpf.exact_log_likelihood(fit.model, data) > -637.7569 - 0.1


def test_a_fit_leaves_the_mode_in_which_absorption_and_elimination_are_swapped():
    model, data, _ = example("theophylline")
    subjects = dict(list(data.items())[5:8])
    start = model.with_params(log_ke=-0.7, log_ka=-1.1)
    with pytest.warns(mlpf.DoubtWarning, match="second mode"):
        fit = mlpf.fit(start, subjects, ["log_ke", "log_ka"], level=2, seed=1)
    assert fit.params["log_ka"] > fit.params["log_ke"]
