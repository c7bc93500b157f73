"""Rates, sizes and variances that differ by many orders of magnitude."""

import math

import numpy as np
import pytest
from compiled_values import SINES, model
from scipy import integrate, stats
from statistical import assert_accurate_and_honest
from support import networks

import multilevel_pf as mlpf

normal = mlpf.densities.normal


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_share_of_the_random_networks(seed):
    drawn = networks.draw(seed)
    found = mlpf.estimate(drawn.model, drawn.data)
    assert found.log_likelihood == pytest.approx(drawn.exact(), abs=1e-3)


def test_a_species_many_steps_from_the_stock():
    """The drift reads the time, so that it is solved by steps. The amounts are Poisson's terms."""
    times = np.array([2.0, 4.0, 5.0])
    chain = model(
        drift=lambda x, p: [p.t * ((x[k - 1] if k else 0.0) - x[k]) for k in range(10)],
        diffusion=lambda x, p: [0.0] * 10,
        log_density=lambda y, x, p: normal(y, x[9], 1e-6),
        x0=[1.0] + [0.0] * 9,
    )
    found = mlpf.estimate(chain, mlpf.Data(stats.poisson.pmf(9, times**2 / 2), times=times))
    assert found.log_likelihood == pytest.approx(3 * stats.norm.logpdf(0, 0, 1e-3), abs=1e-5)


def test_growth_out_of_a_trough_of_1e_minus_87():
    seasonal = model(
        drift=lambda x, p: -100 * math.sin(p.t) * x,
        diffusion=lambda x, p: 0.0,
        log_density=lambda y, x, p: normal(y, x, 1e-4),
        x0=1.0,
    )
    found = mlpf.estimate(seasonal, mlpf.Data([1.0], times=[2 * math.pi]))
    assert found.log_likelihood == pytest.approx(stats.norm.logpdf(0, 0, 0.01), abs=1e-4)


def test_a_brief_pulse_written_with_abs_is_seen():
    def pulse(t):
        return abs(t - 61.1) + abs(t - 61.7) - 2 * abs(t - 61.4)

    filled = model(drift=lambda x, p: pulse(p.t), diffusion=lambda x, p: 0.0)
    area = integrate.quad(pulse, 61, 62, points=[61.1, 61.4, 61.7])[0]
    states = mlpf.smooth(filled, mlpf.Data([0.0], times=[100.0]))
    assert states.mean.ravel()[-1] == pytest.approx(area, rel=1e-4)


def test_a_pulse_whose_formula_leaves_rounding_while_the_state_is_zero():
    def pulse(t):
        return 3 * (abs(t - 40.7) + abs(t - 42.1) - 2 * abs(t - 41.4))

    filled = model(drift=lambda x, p: pulse(p.t) - 1e-9 * x, diffusion=lambda x, p: 0.0)
    found = mlpf.estimate(filled, mlpf.Data([0.0, 3 * 0.7 * 1.4], times=[30.0, 90.0]), seed=1)
    exact = 2 * stats.norm.logpdf(0, 0, 0.2**0.5)
    assert abs(found.log_likelihood - exact) <= found.bias + 4 * found.std_error + 1e-6 < 0.1


def test_a_fit_that_its_interval_slows_says_so():
    switched = model(
        drift=lambda x, p: 1e-2 * (p.k * (p.t % 4000 > 3900) - x / 99), params={"k": 1}
    )
    with pytest.warns(mlpf.DoubtWarning, match="set interval"):
        mlpf.fit(switched, mlpf.Data(SINES[:3], times=[5e3, 1e4, 1.5e4]), ["k"], seed=1)


def _two_pools(drift):
    return model(
        drift=drift,
        diffusion=lambda x, p: (0.0, 0.3),
        log_density=lambda y, x, p: normal(y, x[1], 0.2),
        x0=(2.0, 0.0),
    )


@pytest.mark.parametrize("fast", [1e10, 1e14, 1e30])
def test_a_fast_rate_leaves_a_slow_one_whole(fast):
    absorbed = _two_pools(lambda x, p: (-fast * x[0], fast * x[0] - 0.1 * x[1]))
    at_once = model(drift=lambda x, p: -0.1 * x, diffusion=lambda x, p: 0.3, x0=2.0)
    found, limit = (mlpf.estimate(each, SINES).log_likelihood for each in (absorbed, at_once))
    assert found == pytest.approx(limit, abs=1e-6)


def test_fast_rates_that_round_a_slow_one_away_are_refused():
    mixed = _two_pools(lambda x, p: (1e15 * (x[1] - x[0]), 1e15 * (x[0] - x[1]) - 0.1 * x[1]))
    with pytest.raises(ValueError, match="rounding"):
        mlpf.estimate(mixed, SINES)


def test_particles_are_stable_at_a_rate_of_1e4(request):
    follower = model(
        drift=lambda x, p: (-x[0], 1e4 * (x[0] - x[1])),
        diffusion=lambda x, p: (0.5, 0.0),
        log_density=lambda y, x, p: normal(y, x[1], 0.2),
        x0=(0.0, 0.0),
    )
    exact = mlpf.estimate(follower, SINES).log_likelihood
    request.getfixturevalue("nothing_solved")
    fits = [mlpf.estimate(follower, SINES, rmse=0.1, seed=seed) for seed in range(8)]
    assert "implicit" in fits[0].design
    assert_accurate_and_honest(fits, exact, 0.1)


@pytest.mark.parametrize("variance", [1e6, 1e10, 1e14])
def test_a_diffuse_start_gives_least_squares(variance):
    """A straight line, whose height and slope are unknown, seen with a small error."""
    times, error = np.arange(1.0, 41), 1e-3
    y = 5 + 0.02 * times + error * SINES
    line = model(
        drift=lambda x, p: (x[1], 0.0),
        diffusion=lambda x, p: (0.0, 0.0),
        log_density=lambda y, x, p: normal(y, x[0], error**2),
        x0=lambda rng, size, p: rng.normal(0, math.sqrt(variance), (size, 2)),
    )
    design = np.column_stack([np.ones(40), times])
    covariance = error**2 * np.linalg.inv(design.T @ design)
    best = np.linalg.lstsq(design, y, rcond=None)[0]
    exact = stats.norm.logpdf(y, design @ best, error).sum()
    exact += np.linalg.slogdet(covariance / variance)[1] / 2 - best @ best / (2 * variance)
    assert mlpf.estimate(line, y).log_likelihood == pytest.approx(exact, abs=1e-5)
    states = mlpf.smooth(line, y, seed=1)
    assert states.mean[:, 1] == pytest.approx(best[1], rel=1e-6)
    spread = states.quantile(stats.norm.cdf(1))[:, 1] - states.mean[:, 1]
    assert spread == pytest.approx(math.sqrt(covariance[1, 1]), rel=1e-4)


def test_a_price_is_smoothed_exactly_as_its_logarithm():
    price = model(
        drift=lambda x, p: 0.125 * x,
        diffusion=lambda x, p: 0.5 * x,
        log_density=lambda y, x, p: normal(y, math.log(x), 0.2),
        x0=1.0,
    )
    logs = mlpf.smooth(model(drift=lambda x, p: 0.0), SINES)
    assert mlpf.smooth(price, SINES).quantile(0.9) == pytest.approx(np.exp(logs.quantile(0.9)))
