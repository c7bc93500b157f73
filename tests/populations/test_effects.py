"""Random effects, on a drug whose log concentrations follow a linear mixed model exactly."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import table_of
from scipy import optimize, stats
from statistical import SIGMAS, assert_accurate_and_honest, assert_mean

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist
from multilevel_pf._inference import population
from multilevel_pf._likelihood.integrated import refining

pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
TRUTH = {"v": 2.0, "k": 0.3, "sd_v": 0.4, "sd_k": 0.05, "r": 0.5, "sd_f": 0.25, "tau": 0.15}
MODEL = mlpf.Model(
    states=("body",),
    params=TRUTH,
    effects=lambda p: {
        ("V", "K"): dist.Correlated(
            [dist.LogNormal(math.log(p.v * p.WT), p.sd_v), dist.Normal(p.k, p.sd_k)], p.r
        )
    },
    occasion_effects=lambda p: {"F": dist.LogNormal(0.0, p.sd_f)},
    doses=lambda p: mlpf.Dose("body", fraction=p.F),
    drift=lambda x, p: -p.K * x,
    measure=lambda x, p: dist.LogNormal(math.log(x / p.V), p.tau),
)
TIMES, OCCASIONS, UNITS = np.tile([0.5, 2.0, 6.0], 2), np.repeat([1, 2], 3), 16
# How the log concentrations load on log V, K, and each occasion's log F.
DESIGN = np.column_stack([-np.ones(6), -TIMES, OCCASIONS == 1, OCCASIONS == 2])
WEIGHTS = np.resize([1.0, 1.5], UNITS)


def prior(p):
    covariance = np.diag([p["sd_v"], p["sd_k"], p["sd_f"], p["sd_f"]]) ** 2
    covariance[0, 1] = covariance[1, 0] = p["r"] * p["sd_v"] * p["sd_k"]
    means = np.tile([0.0, p["k"], 0.0, 0.0], (UNITS, 1))
    means[:, 0] = np.log(p["v"] * WEIGHTS)
    return means, covariance


def law(p):
    means, covariance = prior(p)
    noise = p["tau"] ** 2 * np.eye(6)
    return math.log(100) + means @ DESIGN.T, DESIGN @ covariance @ DESIGN.T + noise


LOGS = law(TRUTH)[0] + np.random.default_rng(1).multivariate_normal(
    np.zeros(6), law(TRUTH)[1], UNITS
)


def exact(**changes):
    means, covariance = law(TRUTH | changes)
    return stats.multivariate_normal(cov=covariance).logpdf(LOGS - means).sum() - LOGS.sum()


def effects_given_the_data():
    (means, covariance), (expected, spread) = prior(TRUTH), law(TRUTH)
    gain = covariance @ DESIGN.T @ np.linalg.inv(spread)
    return means + (LOGS - expected) @ gain.T, covariance - gain @ DESIGN @ covariance


def records():
    """The clock starts again at each occasion, with a dose."""
    rows = []
    for unit, (logs, weight) in enumerate(zip(LOGS, WEIGHTS, strict=True), start=1):
        for occasion in (1, 2):
            shared, is_own = {"ID": unit, "OCC": occasion, "WT": weight}, occasion == OCCASIONS
            rows.append(shared | {"TIME": 0.0, "AMT": 100.0, "EVID": 4})
            rows += [
                shared | {"TIME": time, "DV": math.exp(log)}
                for time, log in zip(TIMES[is_own], logs[is_own], strict=True)
            ]
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def data():
    return mlpf.read_data(records(), layout="nonmem")


@pytest.fixture(scope="module")
def paths(data):
    return mlpf.smooth(MODEL, data, seed=1)


def test_the_likelihood_is_the_mixed_models(data):
    found = mlpf.estimate(MODEL, data, seed=1)
    assert "given the start" in found.design
    # Given the data, the effects are exactly normal, so the control takes off all of the noise.
    assert found.log_likelihood == pytest.approx(exact(), abs=1e-6)


def test_the_fit_and_its_errors_are_the_mixed_models(data, tmp_path):
    free = dict.fromkeys(("v", "k", "sd_v", "sd_f", "tau"), (0, None))
    start = MODEL.with_params(v=4.0, k=0.15, sd_v=0.2, sd_f=0.5, tau=0.3)
    found = mlpf.fit(start, data, free, seed=1, checkpoint=tmp_path / "work.npz")

    def loss(logs):
        return -exact(**dict(zip(free, np.exp(logs), strict=True)))

    best = optimize.minimize(loss, np.log([TRUTH[name] for name in free]))
    assert found.converged
    assert exact(**found.params) > -best.fun - 0.1
    steps = 1e-3 * np.eye(len(free))
    hessian = [
        [sum(a * b * loss(best.x + a * u + b * v) for a in (1, -1) for b in (1, -1)) for u in steps]
        for v in steps
    ]
    errors = np.exp(best.x) * np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    assert found.summary().to_numpy()[:, 1] == pytest.approx(errors, rel=0.15)
    again = mlpf.fit(start, data, free, seed=1, checkpoint=tmp_path / "work.npz", workers=2)
    assert again.params == pickle.loads(pickle.dumps(found)).params


def test_an_interval_ends_where_the_likelihood_has_fallen_enough(data):
    found = mlpf.fit(MODEL, data, {"sd_f": (0, None)}, seed=1)
    drops = [exact(**found.params) - exact(sd_f=end) for end in found.interval("sd_f")]
    assert drops == pytest.approx([1.92, 1.92], abs=0.25)


def test_the_posterior_matches_quadrature(data):
    grid, belief = np.linspace(0.02, 0.8, 400), stats.halfnorm(scale=0.5)
    logs = np.array([exact(sd_f=each) for each in grid]) + belief.logpdf(grid)
    weights = np.exp(logs - logs.max())
    found = mlpf.posterior(MODEL, data, {"sd_f": belief}, ess=250, seed=1)
    row = found.summary().loc["sd_f"]
    assert abs(row["mean"] - weights @ grid / weights.sum()) < SIGMAS * row["mean_error"]
    evidence = logs.max() + math.log(weights.sum() * (grid[1] - grid[0]))
    assert abs(found.log_evidence - evidence) < SIGMAS * found.log_evidence_error


def test_effects_come_by_unit_and_occasion_with_their_shrinkage(paths):
    (means, covariance), table = effects_given_the_data(), paths.random_effects
    spreads = np.sqrt(covariance.diagonal())
    assert table.index.names == ["unit", "OCC"]
    assert len(table) == 2 * UNITS
    slack = SIGMAS / math.sqrt(1000)
    assert table["K_mean"].to_numpy() == pytest.approx(
        means[:, 1].repeat(2), abs=slack * spreads[1]
    )
    assert np.log(table["F_50%"].to_numpy()) == pytest.approx(
        means[:, 2:].ravel(), abs=1.26 * slack * spreads[2]
    )
    for name, own, sd in (("K", means[:, 1], "sd_k"), ("F", means[:, 2:], "sd_f")):
        shrinkage = 1 - own.std(ddof=1) / TRUTH[sd]
        assert table[f"{name}_shrinkage"].iloc[0] == pytest.approx(shrinkage, abs=0.03)
    assert pickle.loads(pickle.dumps(paths)).random_effects.equals(table)
    assert paths["1"].mean.shape == (6,)


def test_population_and_individual_predictions(paths):
    (means, covariance), table = effects_given_the_data(), paths.predictions
    variances = np.diag(DESIGN @ covariance @ DESIGN.T)
    individual = 100 * np.exp(means @ DESIGN.T + (variances + TRUTH["tau"] ** 2) / 2)
    assert np.log(table["observed"].to_numpy()) == pytest.approx(LOGS.ravel())
    assert table["population"].to_numpy() == pytest.approx(
        np.exp(law(TRUTH)[0] + TRUTH["tau"] ** 2 / 2).ravel(), rel=1e-5
    )
    assert table["individual"].to_numpy() == pytest.approx(
        individual.ravel(), rel=SIGMAS * math.sqrt(variances.max() / 1000)
    )
    assert np.size(paths.plot_predictions()) == 2


def test_residuals_are_the_mixed_models_innovations(data):
    means, covariance = law(TRUTH)
    expected = np.linalg.solve(np.linalg.cholesky(covariance), (LOGS - means).T).T
    found = mlpf.residuals(MODEL, {name: data[name] for name in "123"}, seed=1).to_frame()
    assert found["residual"].to_numpy() == pytest.approx(expected[:3].ravel(), abs=0.15)


def test_a_forecast_takes_a_regimen_and_keeps_the_units_effects(data):
    regimen = pd.DataFrame({"AMT": [50.0], "II": [2.0], "ADDL": [1]}, index=[13.0])
    found = mlpf.forecast(MODEL, data["1"], [16.0], events=regimen, seed=1)
    means, covariance = effects_given_the_data()
    _, rate, _, log_f = np.random.default_rng(0).multivariate_normal(means[0], covariance, 10**6).T
    left = 100 * np.exp(-10 * rate) + 50 * np.exp(-3 * rate) + 50 * np.exp(-rate)
    assert_mean(found.paths[:, 0], np.mean(np.exp(log_f) * left))


def test_simulated_units_have_the_mixed_models_law(data):
    panel = dict.fromkeys(range(150), data["1"])
    logs = np.log(mlpf.simulate(MODEL, like=panel, seed=1)["y"].to_numpy()).reshape(-1, 6)
    means, covariance = law(TRUTH)
    scores = np.linalg.solve(np.linalg.cholesky(covariance), (logs - means[0]).T).T
    assert_mean(scores, 0.0)
    assert_mean(scores**2, 1.0)


def test_a_check_by_stratum_and_time_after_dose_has_the_right_bands(data):
    check = mlpf.predictive_check(MODEL, data, by="WT", time_after_dose=True, seed=1)
    table = check.to_frame().query("quantile == 0.5")
    assert sorted(zip(table["WT"], table["time"], strict=True)) == [
        (weight, time) for weight in (1.0, 1.5) for time in (0.5, 2.0, 6.0)
    ]
    medians = 100 / (2 * table["WT"]) * np.exp(-0.3 * table["time"])
    assert ((table["low"] < medians) & (medians < table["high"])).all()
    assert np.size(check.plot()) == 2


def test_prediction_correction_takes_out_the_covariate(data):
    check = mlpf.predictive_check(
        MODEL, data, time_after_dose=True, prediction_corrected=True, quantiles=[0.5], seed=1
    )
    corrected = np.exp(LOGS) * WEIGHTS[:, None] * np.median(1 / WEIGHTS)
    expected = np.median(corrected.reshape(-1, 3), axis=0)
    assert check.to_frame()["observed"].to_numpy() == pytest.approx(expected, rel=1e-5)


def test_a_check_gives_the_share_that_is_censored():
    def measure(x, p):
        return dist.Censored(dist.LogNormal(math.log(x / p.V), p.tau), low=7.0)

    table = records().assign(DV=lambda own: own["DV"].clip(lower=7.0))
    model, data = replace(MODEL, measure=measure), mlpf.read_data(table, layout="nonmem")
    last = mlpf.predictive_check(model, data, time_after_dose=True, seed=1).to_frame().iloc[-1]
    means, covariance = law(TRUTH)
    share = stats.norm.cdf(math.log(7), means[:, 2], math.sqrt(covariance[2, 2])).mean()
    assert last["censored"] == np.mean(LOGS[:, [2, 5]] <= math.log(7))
    assert last["censored_low"] < share < last["censored_high"] < last["censored_low"] + 0.6


def test_the_command_checks_by_stratum(tmp_path):
    records().to_csv(tmp_path / "trial.csv", index=False)
    flags = "--layout nonmem --by WT --time-after-dose --prediction-corrected --simulations 50"
    table = table_of(f"predictive-check {tmp_path}/trial.csv --model {__file__}:MODEL {flags}")
    assert set(table["WT"]) == {1.0, 1.5}


def test_effects_beside_process_noise():
    model = mlpf.Model(
        states=("size",),
        effects=lambda p: {"RATE_OF_GROWTH": dist.LogNormal(0.0, 0.5)},
        drift=lambda x, p: p.RATE_OF_GROWTH,
        diffusion=lambda x, p: 0.3,
        measure=lambda x, p: dist.Normal(x, 0.2),
    )
    y, times, z = np.array([1.6, 2.9, 5.1]), np.arange(1.0, 4), np.linspace(-7, 7, 2001)
    noise = stats.multivariate_normal(cov=0.09 * np.minimum.outer(times, times) + 0.04 * np.eye(3))
    weights = stats.norm.pdf(z) * noise.pdf(y - np.exp(z / 2)[:, None] * times) * (z[1] - z[0])
    found = mlpf.estimate(model, y, rmse=0.02, seed=1)
    assert abs(found.log_likelihood - math.log(weights.sum())) < SIGMAS * 0.02
    row = mlpf.smooth(model, {"a": y}, seed=1).random_effects.iloc[0]
    gap = row["RATE_OF_GROWTH_mean"] - weights @ np.exp(z / 2) / weights.sum()
    assert abs(gap) < SIGMAS * row["RATE_OF_GROWTH_sd"] / math.sqrt(1000)


def test_a_subject_whose_two_rates_can_trade_places_has_both_modes():
    model = mlpf.Model(
        states=("gut", "body"),
        start={"gut": 1.0},
        effects=lambda p: {"A": dist.LogNormal(-0.5, 1.0), "E": dist.LogNormal(-1.0, 1.0)},
        drift=lambda x, p: {"gut": -p.A * x.gut, "body": p.A * x.gut - p.E * x.body},
        measure=lambda x, p: dist.Normal(p.E * x.body, 0.004),
    )

    def curve(a, e):
        return a * e / (a - e) * (np.exp(-e * times) - np.exp(-a * times))

    times, logs = np.array([0.5, 1, 2, 4, 8, 12]), np.linspace(-2.5, 1.5, 801)
    y, (a, e) = curve(1.5, 0.2), np.meshgrid(logs, logs + 1e-6)
    density = stats.norm.pdf(y, curve(np.exp(a)[..., None], np.exp(e)[..., None]), 0.004).prod(-1)
    total = np.sum(density * stats.norm.pdf(a, -0.5) * stats.norm.pdf(e, -1.0)) * 0.005**2
    subject = mlpf.Data(y, times=times, t0=0)
    found = [mlpf.estimate(model, subject, rmse=0.02, seed=seed) for seed in range(12)]
    assert_accurate_and_honest(found, math.log(total), 0.02)


@pytest.mark.parametrize(
    ("lag", "rate", "y"),
    [
        (lambda z: np.exp(z / 2 - 1.5), lambda z: 0.2, [0.0, 0.0, 45.0]),
        (lambda z: 0.0, lambda z: 0.3 * (1 + np.sin(9 * z)), [85.0, 50.0, 25.0]),
    ],
    ids=["behind a cliff", "one in each cycle"],
)
def test_modes_that_no_climb_reaches_are_counted(lag, rate, y):
    model = mlpf.Model(
        states=("body",),
        effects=lambda p: {"z": dist.Normal(0.0, 1.0)},
        doses=lambda p: mlpf.Dose("body", lag=lag(p.z)),
        drift=lambda x, p: -rate(p.z) * x,
        measure=lambda x, p: dist.Normal(x, 2.0),
    )
    z, times = np.linspace(-8, 8, 16001)[:, None], np.array([1.0, 3.0, 8.0])
    amounts = 100 * np.exp(-rate(z) * (times - lag(z))) * (times > lag(z))
    right = math.log(stats.norm.pdf(y, amounts, 2).prod(axis=1) @ stats.norm.pdf(z[:, 0]) / 1000)
    data = mlpf.Data(y, times=times, events=pd.DataFrame({"AMT": [100.0]}, index=[0.0]))
    found = [mlpf.estimate(model, data, seed=seed) for seed in range(20)]
    assert_accurate_and_honest(found, right, 0.1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"effects": lambda p: [dist.Normal(0, 1)]}, "effects must give a dictionary"),
        ({"effects": lambda p: {("V", "K"): dist.Normal(0, 1)}}, "a Correlated of 2"),
        ({"effects": lambda p: dict.fromkeys(("V", "K", "tau"), dist.Normal(1, 1))}, "tau"),
        ({"doses": "gut"}, "gut"),
        ({"on_event": lambda x, p: x}, "on_event"),
    ],
)
def test_a_wrong_description_is_refused_by_name(data, changes, cause):
    with pytest.raises((mlpf.ModelError, ValueError, TypeError), match=cause):
        mlpf.estimate(replace(MODEL, **changes), data)


def test_a_clock_that_starts_again_with_no_reset_is_taken_for_one(data):
    with pytest.warns(mlpf.DoubtWarning, match="the clock starts again in row 5"):
        guessed = mlpf.read_data(records().drop(columns="EVID"), layout="nonmem")
    one, other = (mlpf.smooth(MODEL, each["1"], seed=1).mean for each in (data, guessed))
    assert one == pytest.approx(other)


def test_occasion_effects_need_the_occasions():
    with pytest.raises(ValueError, match="OCC"):
        mlpf.estimate(MODEL, mlpf.Data([1.0], covariates={"WT": 1.0}))


@pytest.mark.parametrize(
    ("is_infused", "allowed_noise"),
    [(True, refining._CURVATURE_ERROR), (True, 0.005), (False, refining._CURVATURE_ERROR)],
)
def test_subjects_behind_a_lag_have_honest_errors(is_infused, allowed_noise, monkeypatch):
    """Each subject's likelihood has a wall, at the lag that would reach a sample. For a bolus that
    is a cliff, which no slope shows."""
    times, rng = np.array([0.5, 1.0, 2.0, 6.0]), np.random.default_rng(3)
    model = mlpf.Model(
        states=("body",),
        params={"lag": 0.8, "sd": 0.5},
        effects=lambda p: {"LAG": dist.LogNormal(math.log(p.lag), p.sd)},
        doses=lambda p: mlpf.Dose("body", lag=p.LAG, duration=0.2 if is_infused else None),
        drift=lambda x, p: 0.0 if is_infused else -0.1 * x,
        measure=lambda x, p: dist.Normal(x, 0.1),
    )

    def curves(lags):
        since = times - lags[:, None]
        return np.clip(since / 0.2, 0, 1) if is_infused else np.exp(-0.1 * since) * (since > 0)

    y = curves(rng.lognormal(math.log(0.8), 0.5, 20)) + rng.normal(0, 0.1, (20, 4))
    dose = pd.DataFrame([{"TIME": 0.0, "AMT": 1.0, "RATE": -2 * is_infused, "EVID": 1}])
    table = pd.concat(
        pd.concat([dose, pd.DataFrame({"TIME": times, "DV": own, "EVID": 0})]).assign(ID=unit)
        for unit, own in enumerate(y, start=1)
    )
    logs = np.linspace(-5, 3, 8001)
    given_the_lag = stats.norm.pdf(y[:, None], curves(np.exp(logs)), 0.1).prod(axis=2)

    def loss(point):
        return -np.log(given_the_lag @ stats.norm.pdf(logs, math.log(point[0]), point[1])).sum()

    top, axes = optimize.minimize(loss, [0.8, 0.5], method="Nelder-Mead").x, 0.01 * np.eye(2)
    hessian = [
        [
            loss(top + a + b) - loss(top + a - b) - loss(top - a + b) + loss(top - a - b)
            for a in axes
        ]
        for b in axes
    ]
    errors = 0.02 * np.sqrt(np.linalg.inv(hessian).diagonal())
    parts, refine = [], population.in_parts
    monkeypatch.setattr(refining, "_CURVATURE_ERROR", allowed_noise)
    monkeypatch.setattr(
        population, "in_parts", lambda *own: parts.append(refine(*own)) or parts[-1]
    )
    data = mlpf.read_data(table, layout="nonmem")
    fits = [mlpf.fit(model, data, ["lag", "sd"], seed=seed) for seed in range(5)]
    assert len(parts[-1]) > 1 or allowed_noise > 0.1
    shortfalls = [loss(list(each.params.values())) - loss(top) for each in fits]
    assert np.mean(shortfalls) < refining._HIDDEN_GAIN
    for each in fits:
        np.testing.assert_allclose(list(each.params.values()) / errors, top / errors, atol=0.3)
        np.testing.assert_allclose(list(each.std_errors.values()), errors, rtol=0.15)


def test_the_posterior_of_a_boluss_lag_matches_quadrature():
    times, rng = np.array([0.5, 1.0, 2.0, 4.0, 8.0]), np.random.default_rng(5)
    model = mlpf.Model(
        states=("body",),
        params={"lag": 1.0},
        effects=lambda p: {"LAG": dist.LogNormal(math.log(p.lag), 0.6)},
        doses=lambda p: mlpf.Dose("body", lag=p.LAG),
        drift=lambda x, p: -0.15 * x,
        measure=lambda x, p: dist.Normal(x, 5.0),
    )

    def curves(lags):
        since = times - lags[:, None]
        return 100 * np.exp(-0.15 * since) * (since > 0)

    y = curves(rng.lognormal(0.3, 0.6, 12)) + rng.normal(0, 5, (12, 5))
    logs, typical = np.linspace(-4, 4, 8001), np.linspace(-2, 2, 81)
    given_the_lag = stats.norm.pdf(y[:, None], curves(np.exp(logs)), 5).prod(axis=2)
    masses = np.prod(given_the_lag @ stats.norm.pdf(logs[:, None], typical, 0.6) / 1000, axis=0)
    masses *= stats.norm.pdf(typical) / 20
    dose = pd.DataFrame({"AMT": [100.0]}, index=[0.0])
    panel = {str(unit): mlpf.Data(own, times=times, events=dose) for unit, own in enumerate(y)}
    found = mlpf.posterior(model, panel, {"lag": stats.lognorm(1)}, ess=300, seed=1)
    draws = np.log(found.draws["lag"])
    error = draws.std() / math.sqrt(found.ess)
    assert draws.mean() == pytest.approx(masses @ typical / masses.sum(), abs=SIGMAS * error)
    error = found.log_evidence_error
    assert found.log_evidence == pytest.approx(math.log(masses.sum()), abs=SIGMAS * error)
