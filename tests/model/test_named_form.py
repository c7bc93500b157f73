"""Models by name and `measure`, against the same models by `log_density` and `x0`."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf import densities
from multilevel_pf import distributions as dist

LEVEL = mlpf.Model(
    states=("level",),
    params={"k": 0.5, "mu": 1.0, "s": 0.8, "tau": 0.5},
    start="stationary",
    drift=lambda x, p: {"level": p.k * (p.mu - x.level)},
    diffusion=lambda x, p: {"level": p.s},
    measure=lambda x, p: {"height": dist.Normal(x.level, p.tau)},
)
PAIR = mlpf.Model(
    states=("a", "b"),
    start={"a": 3.0},
    drift=lambda x, p: {"a": -x.a, "b": x.a - x.b / 2},
    measure=lambda x, p: {"first": dist.Normal(x.a, 0.2), "second": dist.Poisson(9 * x.b)},
)
Y = [0.3, 1.4, 2.0, 0.9]
ERRORS = {
    "normal": (lambda m: dist.Normal(m, 0.5), lambda y, m: densities.normal(y, m, 0.25)),
    "t": (lambda m: dist.StudentT(4.0, m, 0.5), lambda y, m: densities.student_t(y, m, 0.5, 4.0)),
    "count": (lambda m: dist.Poisson(math.exp(m)), lambda y, m: densities.poisson(y, math.exp(m))),
}


def log_likelihood(model, data, **options):
    return mlpf.estimate(model, data, seed=1, **options).log_likelihood


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    error=st.sampled_from(sorted(ERRORS)),
    noise=st.sampled_from([0.0, 0.4]),
    bend=st.sampled_from([0.0, 0.3]),
    spread=st.sampled_from([0.0, 0.2]),
)
def test_both_forms_give_one_likelihood_by_one_route(error, noise, bend, spread):
    law, density = ERRORS[error]
    named = mlpf.Model(
        states=("u", "v"),
        start={"u": dist.Normal(1.0, spread) if spread else 1.0},
        drift=lambda x, p: {"v": x.u - x.v, "u": -x.u - bend * math.sin(x.v)},
        diffusion=lambda x, p: {"u": noise},
        measure=lambda x, p: law(x.v),
    )

    def draw(rng, size, p):
        return np.column_stack([rng.normal(1.0, spread, size), np.zeros(size)])

    general = mlpf.Diffusion(
        x0=draw if spread else (1.0, 0.0),
        drift=lambda x, p: (-x[0] - bend * math.sin(x[1]), x[0] - x[1]),
        diffusion=lambda x, p: (noise, 0.0),
        log_density=lambda y, x, p: density(y, x[1]),
    )
    y = mlpf.simulate(named, 10, level=3, seed=1)["y"]
    first, second = (mlpf.estimate(each, y, seed=1) for each in (named, general))
    assert first.design == second.design
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-8)


def test_a_stationary_start_gives_the_stationary_likelihood():
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    right = stats.multivariate_normal(np.ones(4), 0.64 * np.exp(-lags / 2) + 0.25 * np.eye(4))
    assert log_likelihood(LEVEL, Y) == pytest.approx(right.logpdf(Y))
    with_another = replace(
        LEVEL,
        states=("other", "level"),
        drift=lambda x, p: {"level": p.k * (p.mu - x.level), "other": x.level - x.other},
    )
    assert log_likelihood(with_another, Y) == pytest.approx(right.logpdf(Y))


def test_columns_go_by_name_or_else_in_order_and_missing_values_are_skipped():
    table = pd.DataFrame({"spare": 0.0, "second": [12, np.nan], "first": [1.0, 0.5]})
    b = 6 * (math.exp(-0.5) - math.exp(-1))
    right = stats.norm.logpdf([1, 0.5], 3 * np.exp([-1, -2]), 0.2).sum()
    right += stats.poisson.logpmf(12, 9 * b)
    assert log_likelihood(PAIR, mlpf.Data(table)) == pytest.approx(right, abs=1e-5)
    assert log_likelihood(PAIR, [[1.0, 12], [0.5, np.nan]]) == pytest.approx(right, abs=1e-5)
    assert list(mlpf.simulate(PAIR, 2, seed=1)) == ["time", "first", "second", "a", "b"]


def test_a_known_error_needs_no_value_where_its_column_is_missing():
    model = replace(PAIR, measure=lambda x, p: [dist.Normal(x.a, p.sd), dist.Normal(x.b, 1.0)])
    y, errors = [[np.nan, 1], [0.5, np.nan], [0.1, np.nan]], pd.Series([0.2, 0.4], index=[2, 3])
    right = stats.norm.logpdf([0.5, 0.1], 3 * np.exp([-2, -3]), errors).sum()
    right += stats.norm.logpdf(1, 6 * (math.exp(-0.5) - math.exp(-1)))
    found = log_likelihood(model, mlpf.Data(y, covariates={"sd": errors}))
    assert found == pytest.approx(right, abs=1e-5)


def test_an_accumulator_waits_for_its_own_column():
    y = pd.DataFrame({"beds": 100.0, "deaths": np.where(np.arange(1, 15) % 7, np.nan, 14)})
    model = mlpf.Model(
        start={"ill": 100.0, "dead": 0.0},
        drift=lambda x, p: {"dead": 0.02 * x.ill},
        accumulators={"dead": "deaths"},
        measure=lambda x, p: {"beds": dist.Normal(x.ill, 5.0), "deaths": dist.Poisson(x.dead)},
    )
    right = 14 * stats.norm.logpdf(0, 0, 5) + 2 * stats.poisson.logpmf(14, 14)
    assert log_likelihood(model, mlpf.Data(y)) == pytest.approx(right)
    run = mlpf.particle_filter(model, mlpf.Data(y), level=1, particles=32, seed=1)
    assert run.log_likelihood == pytest.approx(right)
    np.testing.assert_allclose(mlpf.smooth(model, mlpf.Data(y), seed=1).mean[5:8, 1], [12, 14, 2])
    with pytest.warns(mlpf.DoubtWarning, match="accumulator dead is emptied at every row"):
        log_likelihood(replace(model, accumulators=("dead",)), mlpf.Data(y))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drift": lambda x, p: {"c": 1.0}}, r"names 'c', which is no state.*line \d+"),
        ({"drift": lambda x, p: {"a": (1.0, 2.0)}}, r"must give a one number.*line \d+"),
        ({"diffusion": lambda x, p: {"a": (1, 2), "b": (1,)}}, r"b a row of 1.*line \d+"),
        ({"measure": lambda x, p: {"first": dist.Normal(x.c, 1)}}, r"named 'c'.*line \d+"),
        ({"measure": lambda x, p: {"frist": dist.Normal(x.a, 1)}}, r"'frist'.*line \d+"),
        ({"measure": lambda x, p: {"first": x.a}}, r"give first a distribution.*line \d+"),
        ({"measure": lambda x, p: {"first": dist.Normal(x.a, -1)}}, r"positive sd.*line \d+"),
        ({"measure": lambda x, p: {"first": dist.Exact(2 * x.a)}}, "a state as it is"),
        ({"start": {"c": 1.0}}, "start names 'c'"),
        ({"start": "stationary", "drift": lambda x, p: {"a": x.a}}, "pulls every state back"),
        ({"bounds": {"a": (4, None)}}, "a starts at 3, outside its bounds"),
        ({"x0": (1.0, 2.0)}, "start does the job of x0"),
        ({"observe": lambda rng, x, p: 0.0}, "measure does the job of observe"),
    ],
)
def test_a_mistake_is_named(change, message):
    data = mlpf.Data(pd.DataFrame({"first": [1.0, 0.5], "second": [12, 9]}))
    with pytest.raises((ValueError, TypeError), match=message):
        log_likelihood(replace(PAIR, **change), data)


def test_one_item_of_a_sequence_can_be_changed():
    model = replace(PAIR, params={"rate": (1.0, 2.0)})
    assert model.with_params(**{"rate[1]": 3.0}).params["rate"] == (1, 3)
    with pytest.raises(ValueError, match="has items 0 to 1"):
        model.with_params(**{"rate[2]": 3.0})


def test_a_route_that_is_lost_to_untraced_python_is_named():
    def drift(x, p):
        rate = 8.0
        while rate > p.k + 0 * x:
            rate /= 2
        return rate * (p.mu - x)

    with pytest.warns(mlpf.DoubtWarning, match=r"drift was left to Numba.*line \d+"):
        log_likelihood(replace(LEVEL, drift=drift, start=0.0), Y)


def test_it_pickles_reaches_a_pool_and_resumes(tmp_path):
    model = replace(LEVEL, measure=lambda x, p: dist.Laplace(x, p.tau), bounds={"level": (-9, 9)})
    right = log_likelihood(model, Y)
    assert log_likelihood(pickle.loads(pickle.dumps(model)), Y) == right
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pool.submit(mlpf.estimate, model, Y, seed=1).result().log_likelihood == right
    priors, options = {"mu": stats.norm(0, 2)}, {"checkpoint": tmp_path / "run", "ess": 100}
    first, again = (mlpf.posterior(LEVEL, Y, priors, seed=1, **options) for _ in range(2))
    assert first.log_evidence == again.log_evidence
