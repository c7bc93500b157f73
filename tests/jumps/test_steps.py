"""Each way of stepping through jumps has the law that it should, guided or not, alone or paired."""

import math
from dataclasses import replace

import jump_models
import numpy as np
import pandas as pd
import pytest
from jump_models import CASES, SIR
from scipy import integrate, linalg, stats
from statistical import assert_frequencies, assert_mean, assert_unbiased
from support.jump_processes import filtered

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist
from multilevel_pf._compiler.steps.schemes import EULER, EVENTS, LEAPS
from multilevel_pf._data.series import as_panel
from multilevel_pf._filters.options import FilterOptions, FilterShape
from multilevel_pf._filters.running import RunningFilter, guides_for
from multilevel_pf._problem.units import Units


def problem_of(model, y, scheme):
    """Apart from Euler's, steps come in twos."""
    model = model if scheme is EULER else replace(model, interval=0.5)
    data = y if isinstance(y, mlpf.Data) else mlpf.Data(y, times=1.0 + np.arange(len(y)), t0=0)
    return Units(model, as_panel(model, data)).problems[0]


def logs_of(model, y, scheme, level, *, is_pair=False, guided=False):
    problem, shape = problem_of(model, y, scheme), FilterShape(level, 256, is_pair)
    options = FilterOptions(0.5, guided=guided, looks_ahead=guided, scheme=scheme)
    guides = guides_for(problem, shape, options)
    filters = (RunningFilter(problem, shape, options, (seed,), guides) for seed in range(300))
    return np.array([each.take(problem).log_likelihood[:, -1] for each in filters]).T


def ends_of(model, scheme, level, size=2**16, is_pair=False):
    """The states after a unit of time, as (members, d, size)."""
    problem, options = problem_of(model, [math.nan], scheme), FilterOptions(0.0, scheme=scheme)
    running = RunningFilter(problem, FilterShape(level, size, is_pair), options, (1,))
    running.take(problem)
    return running.memory.states[..., :size].copy()


def with_jumps(start, jumps, **others):
    return mlpf.Model(start=start, jumps=jumps, measure=lambda x, p: dist.Normal(0, 1), **others)


@pytest.mark.parametrize("guided", [False, True])
def test_a_level_is_the_euler_multinomial_chain(guided):
    fine, coarse = logs_of(SIR, CASES, EULER, 1, is_pair=True, guided=guided)
    assert_unbiased(fine, jump_models.euler_multinomial(1))
    assert_unbiased(coarse, jump_models.euler_multinomial(0))
    assert abs(jump_models.euler_multinomial(1) - jump_models.euler_multinomial(0)) > 0.1


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(("scheme", "level"), [(EVENTS, 1), (LEAPS, 4)])
def test_events_and_short_leaps_are_the_process_itself(scheme, level, guided):
    for member in logs_of(SIR, CASES, scheme, level, is_pair=True, guided=guided):
        assert_unbiased(member, jump_models.exact())


def test_jumps_from_one_count_compete_for_its_members():
    model = with_jumps(
        {"A": 3, "B": 0},
        lambda x, p: [
            mlpf.Jump(0.9 * x.A, {"A": -1, "B": 1}),
            mlpf.Jump(2.0, {"B": 4}),
            mlpf.Jump(0.6 * x.A, {"A": -1}),
        ],
    )
    ((a, b),) = ends_of(model, EULER, 0).astype(int)
    chances = np.array([0.6, 0.4, 0]) * -math.expm1(-1.5) + [0, 0, math.exp(-1.5)]
    law = [
        [stats.multinomial.pmf([j, 3 - i - j, i], 3, chances) for j in range(4)] for i in range(4)
    ]
    assert_frequencies(np.bincount(4 * a + b % 4, minlength=16), law)
    assert_mean(b // 4, 2.0)


@pytest.mark.parametrize(("scheme", "order"), [(EULER, 1), (LEAPS, 2)])
def test_the_bias_has_the_schemes_order(scheme, order):
    """Among so many, the mean follows the ODE. The season and the drift take part too."""

    def slopes(t, x):
        infection = (1.5 + math.sin(2 * t)) * x[0] * x[1] * x[2]
        return -infection, infection - x[1], x[1] - x[2]

    model = with_jumps(
        {"S": 9e11, "I": 1e11, "fear": 1.0},
        lambda x, p: [
            mlpf.Jump((1.5 + math.sin(2 * p.t)) * x.S * x.I * x.fear / 1e12, {"S": -1, "I": 1}),
            mlpf.Jump(x.I, {"I": -1}),
        ],
        drift=lambda x, p: {"fear": x.I / 1e12 - x.fear},
    )
    exact = integrate.solve_ivp(slopes, (0, 1), [0.9, 0.1, 1.0], rtol=1e-11, atol=1e-13).y[1, -1]
    first, second = (ends_of(model, scheme, k, 1024)[0, 1].mean() / 1e12 - exact for k in (3, 4))
    assert math.log2(first / second) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", [EULER, LEAPS])
def test_gamma_noise_gives_each_member_of_a_pair_its_law(scheme):
    """A rate that is constant but for its noise gives a negative binomial count."""
    model = with_jumps({"N": 0}, lambda x, p: mlpf.Jump(6.0, {"N": 1}, noise=0.5))
    law = stats.nbinom(4, 4 / 10)
    fine, coarse = ends_of(model, scheme, 1, is_pair=True)[:, 0]
    for counts in (fine, coarse):
        found = np.bincount(np.minimum(counts, 25).astype(int))
        assert_frequencies(found, np.append(law.pmf(range(25)), law.sf(24)))
    assert np.mean(fine == coarse) > 0.999
    seen = replace(model, measure=lambda x, p: dist.Binomial(x.N, 0.5))
    assert_unbiased(
        logs_of(seen, [9.0], scheme, 1, guided=True)[0], stats.nbinom.logpmf(9, 4, 4 / 7)
    )


def test_a_noisy_jump_that_competes_has_the_same_law_in_a_coarse_member():
    model = with_jumps(
        {"A": 30, "B": 0},
        lambda x, p: [mlpf.Jump(2 * x.A, {"A": -1, "B": 1}, 1.0), mlpf.Jump(x.A, {"A": -1})],
    )
    mean = stats.expon.expect(lambda g: -30 * math.expm1(-2 * g - 1) * 2 * g / (2 * g + 1))
    assert_mean(ends_of(model, EULER, 1, is_pair=True)[1, 1], mean)


SIZES = [
    (dist.Normal(0.5, 2.0), stats.norm(0.5, 2.0)),
    (dist.LogNormal(0.1, 0.4), stats.lognorm(0.4, scale=math.exp(0.1))),
    (dist.StudentT(9.0, 0.3, 0.5), stats.t(9.0, 0.3, 0.5)),
    (dist.Laplace(-0.2, 0.7), stats.laplace(-0.2, 0.7)),
    (dist.Gamma(0.6, 1.5), stats.gamma(0.6, scale=1.5)),
    (dist.Beta(2.0, 3.0), stats.beta(2.0, 3.0)),
    (dist.Poisson(1.7), stats.poisson(1.7)),
    (dist.NegativeBinomial(2.0, 1.0), stats.nbinom(1, 1 / 3)),
    (dist.Binomial(4, 0.3), stats.binom(4, 0.3)),
]
WITH_SIZES = with_jumps(
    {f"x{k}": 0 for k in range(len(SIZES))},
    lambda x, p: [mlpf.Jump(1.5, {f"x{k}": SIZES[k][0]}) for k in range(len(SIZES))],
)


@pytest.mark.parametrize("scheme", [EULER, EVENTS])
def test_sizes_have_their_laws(scheme):
    """A compound Poisson sum's cumulants are the rate times the size's moments."""
    for ends, (_, law) in zip(ends_of(WITH_SIZES, scheme, 0)[0], SIZES, strict=True):
        centred = ends - 1.5 * law.mean()
        assert_mean(centred[:, None] ** [1, 2, 3], [0, 1.5 * law.moment(2), 1.5 * law.moment(3)])


def test_a_guide_that_tilts_the_sizes_biases_nothing():
    targets = np.array([3.0, 3.0, 1.5, 1.5, 3.0, 1.0, 4.0, 6.0, 3.0])
    model = replace(WITH_SIZES, measure=lambda x, p: [dist.Normal(own, 3.0) for own in x])
    ends = ends_of(WITH_SIZES, EULER, 0, 2**18)[0]
    exact = np.log(stats.norm.pdf(targets[:, None], ends, 3.0).mean(axis=1)).sum()
    assert_unbiased(logs_of(model, targets[None], EVENTS, 0, guided=True)[0], exact)


@pytest.mark.parametrize("scheme", [EULER, LEAPS, EVENTS])
def test_a_size_that_reads_the_state_is_added_once_after_another(scheme):
    model = with_jumps({"on": 0}, lambda x, p: [mlpf.Jump(0.8, {"on": 1 - 2 * x.on})])
    ends = ends_of(model, scheme, 0)[0, 0].astype(int)
    assert_frequencies(np.bincount(ends), (1 + np.array([1, -1]) * math.exp(-1.6)) / 2)


@pytest.mark.parametrize("scheme", [EULER, LEAPS, EVENTS])
def test_counts_never_go_below_zero(scheme):
    model = with_jumps(
        {"A": 5, "B": 3},
        lambda x, p: [
            mlpf.Jump(9.0 * x.A * x.B, {"A": -1, "B": -1}),
            mlpf.Jump(9.0, {"A": -2}),
            mlpf.Jump(9.0, {"B": -1}),
        ],
    )
    ends = ends_of(model, scheme, 0, 4096)
    assert ends.min() == 0
    assert (ends == ends.round()).all()


def test_a_leap_stops_where_a_factor_of_its_rate_is_zero():
    model = with_jumps({"on": 0}, lambda x, p: [mlpf.Jump(3 * (1 - x.on), {"on": 1})])
    assert set(ends_of(model, LEAPS, 0, 4096).ravel()) == {0, 1}


def test_steps_land_where_a_rate_switches_in_time():
    """The pulse is far briefer than any step, and an event and a covariate take part."""
    model = mlpf.Model(
        start={"N": 0},
        jumps=lambda x, p: [mlpf.Jump(4000.0 if 1.3 < p.t < 1.301 else p.base, {"N": 1})],
        on_event=lambda x, p: {"N": x.N + p.added},
        measure=lambda x, p: dist.Exact(x.N),
        accumulators=("N",),
    )
    events = pd.DataFrame({"added": [2]}, index=[2.5])
    data = mlpf.Data([1.0, 6.0, 3.0], covariates={"base": 0.5}, events=events)
    found = mlpf.estimate(model, data, rmse=0.03, seed=1)
    exact = stats.poisson.logpmf([1, 6, 1], [0.5, 4.4995, 0.5]).sum()
    assert found.log_likelihood == pytest.approx(exact, abs=4.5 * 0.03)


@pytest.mark.parametrize("scheme", [EULER, LEAPS, EVENTS])
def test_a_size_sees_the_state_before_each_jump(scheme):
    """So the k-th death adds 7 - k, however many of them share a leap."""
    model = with_jumps(
        {"N": 6, "total": 0}, lambda x, p: mlpf.Jump(1.0 * x.N, {"N": -1, "total": x.N})
    )
    alive, total = ends_of(model, scheme, 1, size=256)[0]
    assert alive.std() > 0
    np.testing.assert_array_equal(total, 21 - alive * (alive + 1) / 2)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(("scheme", "level"), [(EVENTS, 1), (LEAPS, 7)])
@pytest.mark.parametrize(
    ("change", "law"),
    [
        (lambda x, p: -round(p.size), lambda n: stats.randint(3, 4)),
        (lambda x, p: -dist.Poisson(p.size), lambda n: stats.poisson(3)),
        (lambda x, p: -dist.Binomial(x.N, 0.5), lambda n: stats.binom(n, 0.5)),
    ],
)
def test_a_size_may_take_from_a_count_but_never_overdraws_it(change, law, scheme, level, guided):
    model = mlpf.Model(
        start={"N": 4},
        params={"size": 3.0},
        jumps=lambda x, p: [mlpf.Jump(2.0, {"N": 1}), mlpf.Jump(1.0, {"N": change(x, p)})],
        measure=lambda x, p: dist.Normal(x.N, 1.0),
    )
    n, y = np.arange(30), np.array([1.0, 3.0, 0.0])
    rates = 2 * np.eye(30, k=1) + np.array([law(k).pmf(k - n) for k in n])
    moves = linalg.expm(rates - np.diag(rates.sum(axis=1)))
    exact = filtered(moves.T.__matmul__, np.eye(30)[4], stats.norm.pdf(y[:, None], n))
    assert_unbiased(logs_of(model, y, scheme, level, guided=guided)[0], exact)
