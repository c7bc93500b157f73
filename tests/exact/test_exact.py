from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from multilevel_pf import Data, DoubtWarning, densities, exact_log_likelihood, models
from multilevel_pf._estimate.exact import running_exact_log_likelihood


@pytest.mark.parametrize("name", ["ou", "gbm", "langevin", "nlm"])
def test_the_running_value_is_that_of_each_prefix(name):
    model, y = models._BUILT_IN[name](), [0.05, np.nan, -0.1, 0.02]
    prefixes = [exact_log_likelihood(model, y[:n], level=2) for n in range(1, 5)]
    assert running_exact_log_likelihood(model, y, level=2) == pytest.approx(prefixes, abs=1e-4)


@pytest.mark.parametrize("name", ["ou", "nlm"])
def test_missing_data_has_likelihood_one(name):
    assert exact_log_likelihood(models._BUILT_IN[name](), [np.nan] * 3) == 0


def test_an_altered_copy_of_ou_does_not_get_its_kalman_filter():
    altered = replace(models.ou(), drift=lambda x, p: -3 * x)
    expected = exact_log_likelihood(models.ou(theta=3), [1.0, -0.5])
    assert exact_log_likelihood(altered, [1.0, -0.5]) == pytest.approx(expected, abs=4e-5)


@pytest.mark.parametrize(
    ("changes", "tables", "name"),
    [
        (
            {
                "drift": lambda x, p: x,
                "diffusion": lambda x, p: x,
                "log_density": lambda y, x, p: 0.0,
                "x0": (0.0, 0.0),
            },
            {},
            "needs a scalar state",
        ),
        ({"drift": lambda x, p: p.t - x}, {}, r"p\.t"),
        ({"constrain": lambda x, p: abs(x)}, {}, "constrain"),
        ({"accumulators": [0]}, {}, "accumulators"),
        ({"on_event": lambda x, p: 0}, {"events": pd.DataFrame(index=[0.1])}, "events"),
        ({}, {"covariates": {"u": pd.Series([0, 1])}}, r"covariates \(u\)"),
    ],
)
def test_a_feature_that_the_grid_lacks_is_refused_by_name(changes, tables, name):
    with pytest.raises(ValueError, match=name):
        exact_log_likelihood(replace(models.nlm(), **changes), Data([0.0], **tables))


@pytest.mark.usefixtures("nothing_solved")
def test_constant_covariates_names_and_the_time_of_an_observation_are_supported():
    def log_density(y, x, p):
        return densities.normal(y - p.t, x.level, p.tau2)

    parts = {"drift": lambda x, p: (p.rate * (p.mu - x.level),), "log_density": log_density}
    named = replace(models.ou(), states=["level"], x0=(0.0,), **parts)
    found = exact_log_likelihood(named, Data([0.8, 0.9], covariates={"rate": 1.0}))
    assert found == pytest.approx(exact_log_likelihood(models.ou(), [0.3, -0.1]), abs=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first_time", [0.0, 0.5])
@pytest.mark.usefixtures("nothing_solved")
def test_a_random_start_is_right_to_the_stated_accuracy(first_time):
    times, y = np.array([first_time, 1.0, 2.0]), [1.9, 0.4, 0.1]
    model = models.ou(x0=lambda rng, size, p: rng.normal(0.5, 0.8, size))
    kept = np.exp(-times)
    noise = 0.125 * (np.exp(-abs(times - times[:, None])) - np.outer(kept, kept))
    law = stats.multivariate_normal(
        0.5 * kept, 0.64 * np.outer(kept, kept) + noise + 0.2 * np.eye(3)
    )
    assert exact_log_likelihood(model, y, times=times) == pytest.approx(
        law.logpdf(y), abs=3 * 0.002
    )


@pytest.mark.usefixtures("nothing_solved")
def test_a_start_that_is_seldom_near_the_data_states_its_larger_error():
    model = models.ou(x0=lambda rng, size, p: rng.normal(0, 1, size), tau2=0.01)
    with pytest.warns(DoubtWarning, match="standard error of"):
        exact_log_likelihood(model, [4.0], times=[0.0])


@pytest.mark.parametrize("level", [-1, 1.5, 99, "3"])
def test_a_bad_level_is_refused(level):
    with pytest.raises((TypeError, ValueError), match="level"):
        exact_log_likelihood(models.ou(), [0.0], level=level)
