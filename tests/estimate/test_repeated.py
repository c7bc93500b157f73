"""`repeated_filter` and `diagnose` as Python users meet them. The commands' tests do the rest."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import multilevel_pf as mlpf

MODEL, Y = mlpf.models.ou(), [0.3, -0.1, 0.4]


def test_the_means_are_those_of_the_public_filter_under_numbered_seeds():
    found = mlpf.repeated_filter(MODEL, Y, level=1, particles=64, repeats=3, seed=7)
    runs = [mlpf.multilevel_filter(MODEL, Y, particles=[64, 64], seed=(7, k)) for k in range(3)]
    np.testing.assert_array_equal(found.means, np.mean([run.means for run in runs], axis=0))
    assert found.cost == sum(run.cost for run in runs)


def test_a_panels_units_are_independent_whatever_the_workers():
    options = {"level": 1, "particles": 200, "seed": 1}
    found = mlpf.repeated_filter(MODEL, {1: Y, 2: Y}, **options)
    with ThreadPoolExecutor(2) as pool:
        again = mlpf.repeated_filter(MODEL, {1: Y, 2: Y}, workers=pool, means=False, **options)
    assert (again.log_likelihood, again.means) == (found.log_likelihood, None)
    table = pickle.loads(pickle.dumps(found)).to_frame()
    assert table["unit"].tolist() == [1, 1, 1, 2, 2, 2]
    assert table["mean"][0] != table["mean"][3]
    assert "Log-likelihood" in repr(again)


def test_a_doubt_comes_once_for_all_the_units_that_raise_it():
    with pytest.warns(mlpf.DoubtWarning) as caught:
        found = mlpf.repeated_filter(MODEL, {"a": Y, "b": [9.0], "c": [9.0]}, level=0, seed=1)
    assert [str(warning.message) for warning in caught] == list(found.doubts)
    assert [doubt[8:39] for doubt in found.doubts] == [" and 1 more: too few particles:"] * 2


def test_a_diagnosis_prints_and_draws_on_the_axes_given():
    found = mlpf.diagnose(MODEL, Y, level=3, particles=256, seed=1)
    assert "gamma = 1.00" in repr(found)
    assert found.summary()["cost"].tolist() == [3 * 256 * k for k in (1, 3, 6, 12)]
    axes = Figure().subplots(2)
    assert found.plot(axes) is axes
    assert axes[1].get_title().startswith(f"β = {found.rates.beta.value:.2f}")


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        ("diagnose", {"level": 0}, "level must be at least 1"),
        ("diagnose", {"repeats": 1}, "repeats must be at least 2"),
        ("repeated_filter", {"particles": 0}, "particles must be at least 1"),
        ("repeated_filter", {"coupling": "best"}, "coupling must be"),
    ],
)
def test_a_bad_design_is_refused(function, options, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(mlpf, function)(MODEL, Y, **options)
