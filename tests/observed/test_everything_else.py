"""Fits, posteriors, states and commands, with exact observations."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from commands import ROOT, result_of, run, succeed, table_of
from scipy import integrate, special, stats
from statistical import SIGMAS
from support.closed_forms import OU, SQUARE_ROOT

import multilevel_pf as mlpf

POSITIVE = dict.fromkeys(("kappa", "mu", "sigma"), (0, None))
# The first component is a Brownian motion plus the integral of the second, which is one too.
PLANE = mlpf.Diffusion(
    states=("position", "speed"),
    drift=lambda x, p: (x.speed, 0.0),
    diffusion=lambda x, p: (0.3, 0.7),
    log_density=lambda y, x, p: mlpf.densities.normal(y[1], x.speed, 0.5),
    observe=lambda rng, x, p: rng.normal(x.speed, 0.5**0.5),
    x0=(0.0, 0.0),
    observed="position",
)


def test_widely_spaced_data_mislead_one_euler_step_and_not_the_fit():
    data = SQUARE_ROOT.draw(300, 1.0, seed=1)
    model, (best, height) = (
        SQUARE_ROOT.model.with_params(kappa=2, sigma=0.3),
        SQUARE_ROOT.maximum(data),
    )
    found, euler = (mlpf.fit(model, data, POSITIVE, seed=1, level=level) for level in (None, 0))
    assert found.converged
    assert SQUARE_ROOT.log_likelihood(data, **found.params) > height - 0.1
    assert found.log_likelihood == pytest.approx(
        height, abs=0.1 + SIGMAS * found.log_likelihood_error
    )
    for name in ("kappa", "sigma"):
        assert abs(euler.params[name] - best[name]) > 2 * found.std_errors[name]
    again = pickle.loads(pickle.dumps(found))
    low, high = again.interval("mu")
    assert (high - low) / 2 == pytest.approx(1.96 * found.std_errors["mu"], rel=0.15)


def test_the_posterior_and_the_evidence():
    data, prior = SQUARE_ROOT.draw(40, 0.5, seed=2), stats.lognorm(0.5, scale=0.6)
    found, grid = (
        mlpf.posterior(SQUARE_ROOT.model, data, {"sigma": prior}, seed=1),
        np.linspace(0.2, 1.2, 400),
    )
    joint = np.exp([SQUARE_ROOT.log_likelihood(data, sigma=each) for each in grid]) * prior.pdf(
        grid
    )
    evidence, draws = integrate.trapezoid(joint, grid), found.draws["sigma"]
    assert found.log_evidence == pytest.approx(
        math.log(evidence), abs=SIGMAS * found.log_evidence_error
    )
    mean = integrate.trapezoid(grid * joint, grid) / evidence
    assert draws.mean() == pytest.approx(mean, abs=SIGMAS * draws.std() / math.sqrt(found.ess))


def test_a_model_with_an_error_is_compared_on_the_same_density():
    data = OU.draw(60, 0.5, seed=3)
    noisy = replace(
        OU.model, observed=(), log_density=lambda y, x, p: mlpf.densities.normal(y, x, 1e-10)
    )
    with_start = mlpf.Data(np.append(1.0, data.y), times=np.append(0, data.times))
    exact = mlpf.fit(OU.model, with_start, POSITIVE)
    table = mlpf.compare({"exact": exact, "noisy": mlpf.fit(noisy, data, POSITIVE)})
    assert table["delta_aic"].max() < 1e-3
    with pytest.raises(ValueError, match="an exact value at t0"):
        mlpf.compare({"exact": exact, "noisy": mlpf.fit(noisy, with_start, POSITIVE)})


def speed_given(y, times):
    """The means and spreads of PLANE's speed, from the joint normal law."""
    s, t = np.meshgrid(times, times, indexing="ij")
    low, high = np.minimum(s, t), np.maximum(s, t)
    speeds, mixed = 0.49 * low, 0.49 * low * (t - low / 2)
    positions = 0.09 * low + 0.49 * low**2 * (3 * high - low) / 6
    whole = np.block([[positions, mixed.T], [mixed, speeds + 0.5 * np.eye(len(times))]])
    is_seen = ~np.isnan(values := y.T.ravel())
    cross = np.hstack([mixed, speeds])[:, is_seen]
    gain = cross @ np.linalg.inv(whole[np.ix_(is_seen, is_seen)])
    return gain @ values[is_seen], np.sqrt(np.diag(speeds - gain @ cross.T))


@pytest.mark.parametrize("by_particles", [False, True])
def test_smoothing_a_hidden_component(by_particles, request):
    if by_particles:
        request.getfixturevalue("nothing_solved")
    table = mlpf.simulate(PLANE, 12, seed=4)
    assert table["y1"].equals(table["position"])
    y = table[["y1", "y2"]].to_numpy(copy=True)
    y[[2, 7], 0] = y[[3, 7, 8], 1] = np.nan
    found, (means, spreads) = mlpf.smooth(PLANE, y, seed=1), speed_given(y, table["time"])
    is_seen, error = ~np.isnan(y[:, 0]), SIGMAS / np.sqrt(found.ess) + 0.04
    assert np.allclose(found.paths[:, is_seen, 0], y[is_seen, 0], atol=1e-9)
    assert np.all(np.abs(found.paths[..., 1].mean(axis=0) - means) < error * spreads)
    assert np.all(np.abs(found.paths[..., 1].std(axis=0) / spreads - 1) < error)
    assert by_particles or np.allclose([found.mean[:, 1]], means)


def test_a_missing_value_is_smoothed_as_a_bridge_and_the_future_forecast():
    model, y = SQUARE_ROOT.model, [0.5, np.nan, 1.6]
    x = np.linspace(1e-6, 5, 2000)
    weights = SQUARE_ROOT.law(0.5, 1, **model.params).pdf(x) * SQUARE_ROOT.law(
        x, 1, **model.params
    ).pdf(1.6)
    found, tolerance = mlpf.smooth(model, y, seed=1), SIGMAS / math.sqrt(1000) + 0.04
    mean = np.average(x, weights=weights)
    assert found.mean == pytest.approx([0.5, mean, 1.6], abs=tolerance * found.paths[:, 1].std())
    ahead, law = mlpf.forecast(model, y, [3.5], seed=1), SQUARE_ROOT.law(1.6, 0.5, **model.params)
    assert np.array_equal(ahead.observations, ahead.paths)
    assert ahead.mean[0] == pytest.approx(law.mean(), abs=tolerance * law.std())
    assert ahead.paths.std() == pytest.approx(law.std(), rel=tolerance)


@pytest.mark.parametrize(("form", "tolerance"), [(OU, 1e-6), (SQUARE_ROOT, 0.12)])
def test_residuals_are_the_transition_laws_quantiles(form, tolerance):
    """2,048 particles place a quantile within 0.03, and the steps may move it by 0.04."""
    data = form.draw(40, 0.5, seed=5)
    padded = mlpf.Data([1.0, *data.y, data.y[-1]], times=[0, *data.times, data.times[-1]])
    found, laws = mlpf.residuals(form.model, padded, seed=1), form.laws(data)
    assert np.isnan(found.values[[0, -1]]).all()
    assert found.values[1:-1] == pytest.approx(special.ndtri(laws.cdf(data.y)), abs=tolerance)
    assert found.log_likelihood[1:-1] == pytest.approx(laws.logpdf(data.y), abs=tolerance)


def test_residuals_of_both_kinds_of_column_agree_between_the_filters(request):
    model = replace(PLANE, x0=lambda rng, n, p: rng.normal(size=(n, 2)))
    times = [0, 1, 2, 2, 3]
    y = [[0.8, 0.3], [1.5, np.nan], [np.nan, 0.1], [1.9, np.nan], [1.2, -1.0]]
    exact = mlpf.residuals(model, mlpf.Data(y, times=times), seed=1).values
    assert exact[0] == pytest.approx([0.8, 0.3 / 1.5**0.5], abs=0.005)
    assert np.array_equal(np.isnan(exact), np.isnan(y))
    request.getfixturevalue("nothing_solved")
    sampled = mlpf.residuals(model, mlpf.Data(y, times=times), seed=1).values
    assert sampled == pytest.approx(exact, abs=0.15, nan_ok=True)


def test_observe_may_return_the_whole_row():
    whole = replace(PLANE, observe=lambda rng, x, p: (x.position, rng.normal(x.speed, 0.5**0.5)))
    assert mlpf.simulate(whole, 5, seed=1).equals(mlpf.simulate(PLANE, 5, seed=1))
    ahead = mlpf.forecast(PLANE, [[0.1, 0.2]], [2.0], draws=50, seed=1)
    assert np.array_equal(ahead.observations[..., 0], ahead.paths[..., 0])


def test_the_commands_take_a_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = f"--model '{ROOT}/examples/short_rate.py' --seed 1"
    succeed(f"simulate {model} --observations 30 --output rates.csv")
    fitted = result_of(f"fit rates.csv {model} --free sigma=0:")
    assert abs(fitted["params"]["sigma"] - 0.1) < SIGMAS * fitted["std_errors"]["sigma"]
    y = table_of(f"smooth rates.csv {model}")["rate_mean"].to_numpy()
    form = SQUARE_ROOT.with_params(x0=0.04, kappa=0.5, mu=0.04, sigma=0.1)
    exact = form.log_likelihood(mlpf.Data(y, times=np.arange(1, 31) / 4))
    assert result_of(f"loglik rates.csv {model}")["log_likelihood"] == pytest.approx(exact, abs=0.3)
    assert len(table_of(f"residuals rates.csv {model}")) == 30
    assert "mlpf smooth" in run(f"filter rates.csv {model}").err
