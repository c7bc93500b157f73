"""Every public call on a model with jumps, against the master equation or a closed form."""

import math
import pickle
from dataclasses import replace
from itertools import product

import jump_models
import numpy as np
import pandas as pd
import pytest
from commands import result_of
from jump_models import CASES, SIR, master
from scipy import optimize, special, stats
from statistical import SIGMAS, assert_accurate_and_honest, assert_frequencies
from support import jump_processes

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist
from multilevel_pf._likelihood.particles import jumping

MERTON = mlpf.Model(
    start={"price": 0.0},
    params={"sigma": 0.2, "rate": 0.3, "spread": 1.0},
    drift=lambda x, p: 0.1,
    diffusion=lambda x, p: p.sigma,
    jumps=lambda x, p: [mlpf.Jump(p.rate, {"price": dist.Normal(-0.2, p.spread)})],
    measure=lambda x, p: dist.Exact(x.price),
)


def merton_mixture(function, changes, sigma=0.2, rate=0.3, spread=1.0):
    k = np.arange(30)[:, None]
    each = function(changes, 0.1 - 0.2 * k, np.sqrt(sigma**2 + k * spread**2))
    return np.sum(stats.poisson.pmf(k, rate) * each, axis=0)


def merton_changes(count):
    rng = np.random.default_rng(2)
    k = rng.poisson(0.3, count)
    return rng.normal(0.1 - 0.2 * k, np.sqrt(0.04 + k))


@pytest.mark.parametrize(("few", "method"), [(20, "exact events"), (0, "trapezoidal leaps")])
def test_an_estimate_is_accurate_and_honest_by_either_method(few, method, monkeypatch):
    monkeypatch.setattr(jumping, "_FEW_EVENTS", few)
    found = [mlpf.estimate(SIR, CASES, rmse=0.05, seed=seed) for seed in range(20)]
    assert method in repr(found[0])
    assert_accurate_and_honest(found, jump_models.exact(), 0.05)


@pytest.mark.parametrize(
    ("draw", "seed"),
    [
        *product([jump_processes.draw_chain], [3, 6, 13, 20]),
        *product([jump_processes.draw_jump_diffusion], [0, 7, 20]),
    ],
)
def test_random_processes_have_their_likelihoods(draw, seed):
    drawn = draw(seed)
    found = mlpf.estimate(drawn.model, drawn.data, seed=1)
    assert found.log_likelihood == pytest.approx(drawn.exact(), abs=SIGMAS * 0.1)


@pytest.mark.parametrize("level", [None, 2])
def test_a_price_that_jumps_has_mertons_likelihood_at_little_cost(level):
    changes = np.append(merton_changes(60), -7.0)
    found = mlpf.estimate(MERTON, changes.cumsum(), rmse=0.02, level=level, seed=1)
    exact = np.log(merton_mixture(stats.norm.pdf, changes)).sum()
    assert found.log_likelihood == pytest.approx(exact, abs=SIGMAS * 0.02)
    assert found.cost < 3e6


def test_a_price_may_fall_by_a_draw():
    """The density of a change comes from its characteristic function."""
    falls = [(0.3, -dist.Gamma(1.0, 1.5)), (0.2, -dist.Normal(-1.0, 0.5))]
    model = replace(MERTON, jumps=lambda x, p: [mlpf.Jump(r, {"price": size}) for r, size in falls])
    u, changes = np.linspace(-40, 40, 40001), np.array([0.1, -4.0, 1.2, -0.7, -9.0])
    exponent = 0.1j * u - 0.02 * u**2 + 0.3 / (1 + 1.5j * u) + 0.2 * np.exp(1j * u - u**2 / 8) - 0.5
    densities = np.exp(exponent - 1j * np.outer(changes, u)).real.sum(axis=1) * 0.001 / math.pi
    found = mlpf.estimate(model, changes.cumsum(), rmse=0.02, seed=1)
    assert found.log_likelihood == pytest.approx(np.log(densities).sum(), abs=SIGMAS * 0.02)


def test_an_exact_price_may_have_a_hidden_regime_and_gaps():
    """The regime turns on once, and the price then drifts."""
    model = mlpf.Model(
        start={"price": 0.0, "on": 0},
        drift=lambda x, p: {"price": 1.0 * x.on},
        diffusion=lambda x, p: {"price": 0.4},
        jumps=lambda x, p: [
            mlpf.Jump(0.7 * (1 - x.on), {"on": 1}),
            mlpf.Jump(0.3, {"price": -2.0}),
        ],
        measure=lambda x, p: dist.Exact(x.price),
    )

    def given_the_switch(time):
        k = np.arange(12)
        return stats.poisson.pmf(k, 0.6) @ stats.norm.pdf(
            -0.9, max(2 - time, 0) - 2 * k, 0.4 * 2**0.5
        )

    exact = math.log(stats.expon(scale=1 / 0.7).expect(given_the_switch))
    found = mlpf.estimate(model, [math.nan, -0.9], rmse=0.01, seed=1)
    assert found.log_likelihood == pytest.approx(exact, abs=SIGMAS * 0.01)


def test_a_price_has_its_residuals():
    changes = merton_changes(30)
    found = mlpf.residuals(MERTON, changes.cumsum(), seed=1)
    shares = merton_mixture(stats.norm.cdf, changes)
    assert np.abs(special.ndtr(found.values) - shares).max() < SIGMAS * 0.5 / math.sqrt(2048)


def test_a_fit_finds_the_maximum_and_its_errors():
    found = mlpf.fit(
        SIR.with_params(beta=3.0), CASES, {"beta": (0, None), "gamma": (0, None)}, seed=1
    )
    best = optimize.minimize(lambda u: -jump_models.exact(*np.exp(u)), np.log([1.6, 0.5]))
    assert found.converged
    assert jump_models.exact(**found.params) > -best.fun - 0.05
    errors = np.exp(best.x) * np.sqrt(best.hess_inv.diagonal())
    np.testing.assert_allclose(list(found.std_errors.values()), errors, rtol=0.2)


def test_a_posterior_has_its_mean_and_its_evidence():
    prior, grid = stats.lognorm(0.5, scale=1.5), np.linspace(0.1, 8, 80)
    masses = np.exp([jump_models.exact(beta) for beta in grid]) * prior.pdf(grid) * 0.1
    found = mlpf.posterior(SIR, CASES, {"beta": prior}, ess=500, seed=1)
    error = found.draws["beta"].std() / math.sqrt(found.ess)
    assert found.draws["beta"].mean() == pytest.approx(
        masses @ grid / masses.sum(), abs=SIGMAS * error
    )
    assert found.log_evidence == pytest.approx(math.log(masses.sum()), abs=0.15)


def test_smoothed_and_forecast_counts_are_whole_and_have_their_laws():
    smoothed, infected = jump_models.marginals()[1], master().column("I")
    ahead = master().mover(1.0, [1.6, 0.5])(smoothed[-1])
    paths = mlpf.smooth(SIR, CASES, seed=1), mlpf.forecast(SIR, CASES, times=[6.0], seed=1)
    for found, laws in zip(paths, (smoothed, ahead[None]), strict=True):
        means = laws @ infected
        errors = np.sqrt((laws @ infected**2 - means**2) / 1000)
        assert (np.abs(found.mean[:, 1] - means) < SIGMAS * errors).all()
        assert (found.paths == found.paths.round()).all()
    assert (np.diff(paths[0].paths[..., 0]) <= 0).all()


def test_residuals_lie_where_the_predictions_put_them():
    predicted, means = jump_models.marginals()[0], master().column("I") + 0.2
    low, high = (
        np.sum(predicted * stats.poisson.cdf(y[:, None], means), axis=1) for y in (CASES - 1, CASES)
    )
    shares = special.ndtr(mlpf.residuals(SIR, CASES, seed=1).values)
    assert ((low - 0.03 < shares) & (shares < high + 0.03)).all()
    assert not mlpf.predictive_check(SIR, CASES, seed=1).doubts


def test_a_simulation_is_of_the_process_itself():
    model = mlpf.Model(
        start={"N": 3},
        jumps=lambda x, p: [mlpf.Jump(30.0, {"N": 1}), mlpf.Jump(10.0 * x.N, {"N": -1})],
        measure=lambda x, p: dist.Exact(x.N),
    )
    counts = np.bincount(mlpf.simulate(model, 4000, seed=1)["N"].clip(upper=8).astype(int))
    assert_frequencies(counts, np.append(stats.poisson.pmf(range(8), 3), stats.poisson.sf(7, 3)))


def test_a_panel_may_have_random_effects():
    model = mlpf.Model(
        start={"N": 0},
        effects=lambda p: {"rate": dist.Gamma(3.0, 1.0)},
        jumps=lambda x, p: [mlpf.Jump(p.rate, {"N": 1})],
        measure=lambda x, p: dist.Binomial(x.N, 0.5),
    )
    found = mlpf.estimate(model, {"a": [1.0], "b": [4.0]}, rmse=0.02, seed=1)
    exact = stats.nbinom.logpmf([1, 4], 3, 3 / 4.5).sum()
    assert found.log_likelihood == pytest.approx(exact, abs=SIGMAS * 0.02)


def test_the_papers_filters_run_on_the_chain_and_can_be_stored():
    running = mlpf.MultilevelFilter(SIR, particles=[4096, 2048, 1024], seed=1)
    for y in CASES:
        (running := pickle.loads(pickle.dumps(running))).update(y)
    assert running.log_likelihood == pytest.approx(jump_models.euler_multinomial(2), abs=0.3)


def test_the_command_takes_a_model_with_jumps(tmp_path):
    (model := tmp_path / "model.py").write_text("from jump_models import SIR as model")
    pd.DataFrame({"y": CASES}).to_csv(data := tmp_path / "cases.csv", index=False)
    found = result_of(f"loglik {data} --model {model} --seed 1")
    assert found["log_likelihood"] == pytest.approx(jump_models.exact(), abs=SIGMAS * 0.1)


@pytest.mark.parametrize(("count", "rate"), [(1, 0.001), (2, 0.001), (8, 0.1)])
def test_rare_jumps_may_come_at_any_time_before_the_data_that_show_them(count, rate):
    model = mlpf.Model(
        start={"N": 0},
        params={"rate": rate},
        jumps=lambda x, p: [mlpf.Jump(p.rate * p.t / 4, {"N": 1})],
        measure=lambda x, p: dist.Normal(x.N, 0.1),
    )
    y = [math.nan] * 7 + [count]
    exact = stats.poisson.logpmf(count, 8 * rate) + stats.norm.logpdf(0, 0, 0.1)
    assert_accurate_and_honest([mlpf.estimate(model, y, seed=s) for s in range(20)], exact, 0.1)
    shares = (np.arange(1, 9) / 8) ** 2
    errors = np.sqrt(count * shares * (1 - shares) / 500) + 1e-9
    assert (np.abs(mlpf.smooth(model, y, seed=1).mean - count * shares) < SIGMAS * errors).all()


def test_a_cloud_that_dies_out_too_soon_gives_no_tight_error():
    """One path in 10^13 lasts until the late counts, and is far likelier than all the others."""
    model = mlpf.Model(
        start={"N": 1},
        jumps=lambda x, p: [mlpf.Jump(6.0 * x.N, {"N": -1})],
        measure=lambda x, p: dist.Poisson(8 * x.N + 0.001),
    )
    y = [math.nan] * 4 + [8.0]
    exact = np.logaddexp(stats.poisson.logpmf(8, 0.001), -30 + stats.poisson.logpmf(8, 8.001))
    with pytest.warns(mlpf.DoubtWarning, match="no particle has N beyond 0 at time 5"):
        found = mlpf.estimate(model, y, seed=1)
    assert abs(found.log_likelihood - exact) <= found.bias
    with pytest.warns(mlpf.DoubtWarning, match="every particle died"):
        mlpf.estimate(replace(model, measure=lambda x, p: dist.Poisson(x.N)), y, seed=1)


def _with_a_loop(x, p):
    size = x.I
    while size > 1:
        size /= 2
    return mlpf.Jump(size, {"I": 1})


def _of_either_kind(x, p):
    return mlpf.Jump(1.0, {"I": dist.Normal(0, 1) if x.I > 4 else dist.Laplace(0, 1)})


def _sir_with(*jumps, **others):
    return replace(SIR, jumps=lambda x, p: [each(x, p) for each in jumps], **others)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (replace(SIR, start={"S": 24.5, "I": 3}), "S starts at 24.5, but it moves only by whole"),
        (replace(SIR, start={"S": 24, "I": dist.Gamma(3, 1)}), "I starts at .* must be whole"),
        (SIR.with_params(gamma=-0.5), "jump 2, which changes I, has the negative rate -1.5"),
        (_sir_with(lambda x, p: mlpf.Jump(4 * (5.5 - x.I), {"I": 1})), "negative rate -.*max"),
        (_sir_with(lambda x, p: mlpf.Jump(1.0, {"I": -dist.Poisson(-1)})), "adds -Poisson"),
        (
            _sir_with(lambda x, p: mlpf.Jump(1.0, {"I": np.random.normal()})),
            "(?s)of normal.*random size",
        ),
        (_sir_with(_with_a_loop), "cannot compile jumps, because of a loop .* while size > 1"),
        (_sir_with(_of_either_kind), "the same kind of distribution"),
        (_sir_with(lambda x, p: mlpf.Jump(1.0, {"I": 1}, -0.1)), "negative noise"),
        (_sir_with(lambda x, p: mlpf.Jump(1.0, {"I": dist.Normal(0, -1)})), "a positive sd"),
        (_sir_with(lambda x, p: mlpf.Jump(1.0, {"R": 1})), "jump 1 names 'R', which is no state"),
        (_sir_with(lambda x, p: mlpf.Jump({"I": 1}, 1.0)), "a dictionary by state name"),
        (_sir_with(lambda x, p: (1.0, {"I": 1})), "a list of mlpf.Jump"),
        (_sir_with(lambda x, p: mlpf.Jump(p.betta, {"I": 1})), "betta"),
        (_sir_with(lambda x, p: mlpf.Jump(1.0, {"I": 1} if x.I > 4 else {"S": 1})), "jumps"),
    ],
)
def test_a_wrong_model_is_refused_by_name(model, cause):
    with pytest.raises(mlpf.ModelError, match=cause):
        mlpf.estimate(model, CASES, seed=1)


def test_no_exact_method_takes_the_jumps_for_noise():
    with pytest.raises(ValueError, match="does not support jumps"):
        mlpf.exact_log_likelihood(MERTON, [0.1])
    with pytest.raises(ValueError, match="it is a count"):
        mlpf.estimate(replace(SIR, measure=lambda x, p: dist.Exact(x.I)), [2.5])
