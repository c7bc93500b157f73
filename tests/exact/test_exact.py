from dataclasses import replace

import numpy as np
import pytest

from multilevel_pf import exact_log_likelihood, models
from multilevel_pf._exact.likelihood import running_exact_log_likelihood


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
    ("x0", "message"),
    [((0.0, 0.0), "needs a scalar state"), (lambda rng, size, p: rng.random(size), "fixed x0")],
)
def test_a_vector_or_random_start_is_refused(x0, message):
    model = replace(models.ou(), drift=lambda x, p: x, x0=x0)
    with pytest.raises(ValueError, match=message):
        exact_log_likelihood(model, [0.0])


@pytest.mark.parametrize("level", [-1, 1.5, 99, "3"])
def test_a_bad_level_is_refused(level):
    with pytest.raises((TypeError, ValueError), match="level"):
        exact_log_likelihood(models.ou(), [0.0], level=level)
