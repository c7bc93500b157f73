"""`smooth` between the observations, against a joint normal law that is worked out apart."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from statistical import assert_mean

import multilevel_pf as mlpf
from multilevel_pf._filters.running import History
from multilevel_pf._states.ancestry import whole_paths

pytestmark = pytest.mark.filterwarnings("error")
LINEAR = mlpf.Diffusion(
    states=("level", "total"),
    drift=lambda x, p: (-0.5 * x.level, x.level),
    diffusion=lambda x, p: (0.4, 0.0),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x.total, 0.05),
    on_event=lambda x, p: (x.level + p.dose, x.total),
    accumulators=("total",),
    x0=(1.0, 0.0),
)
DISGUISED = replace(  # its level is the sinh of the other's
    LINEAR,
    drift=lambda x, p: (
        -0.5 * math.asinh(x.level) * math.sqrt(1 + x.level**2) + 0.08 * x.level,
        math.asinh(x.level),
    ),
    diffusion=lambda x, p: (0.4 * math.sqrt(1 + x.level**2), 0.0),
    on_event=lambda x, p: (math.sinh(math.asinh(x.level) + p.dose), x.total),
    x0=(math.sinh(1.0), 0.0),
)
SEEN, DOSES = {1.5: 1.2, 4.0: 2.9, 5.0: 1.0, 8.0: 1.4}, {2.25: 1.5, 4.0: 0.7}
DATA = mlpf.Data(
    list(SEEN.values()), times=list(SEEN), events=pd.DataFrame({"dose": pd.Series(DOSES)})
)
GRID = np.arange(1, 32) / 4


def exact(used=tuple(SEEN), step=None):
    """Means and spreads at each quarter. The state is a mean plus a factor on all the noises."""
    rates, quarters = np.array([[-0.5, 0], [1, 0]]), np.arange(1, 33) / 4
    blocks = linalg.expm(np.block([[-rates, np.diag([0.16, 0])], [0 * rates, rates.T]]) / 4)
    move = blocks[2:, 2:].T if step is None else np.eye(2) + step * rates
    root = np.linalg.cholesky(move @ blocks[:2, 2:]) if step is None else np.diag([0.2, 0])
    state, rows = np.zeros((2, 65)), []
    state[0, 0] = 1.0
    for k, time in enumerate(quarters):
        state = move @ state
        state[:, 1 + 2 * k : 3 + 2 * k] = root
        rows.append(state.copy())
        state[1] *= time not in SEEN
        state[0, 0] += DOSES.get(time, 0.0)
    rows = np.array(rows)
    seen, y = rows[np.isin(quarters, used), 1], np.array([SEEN[time] for time in used])
    gain = seen[:, 1:].T @ np.linalg.inv(seen[:, 1:] @ seen[:, 1:].T + 0.05 * np.eye(len(y)))
    means = rows[..., 0] + rows[..., 1:] @ gain @ (y - seen[:, 0])
    left = np.eye(64) - gain @ seen[:, 1:]
    return means[:-1], np.sqrt(np.einsum("nci,ij,ncj->nc", rows[..., 1:], left, rows[..., 1:]))[:-1]


def test_a_linear_model_is_exact_with_doses_and_accumulators():
    found, (means, spreads) = mlpf.smooth(LINEAR, DATA, times=GRID, seed=1), exact()
    assert np.array_equal(found.times, GRID)
    assert found.mean == pytest.approx(means, abs=1e-8)
    assert found.quantile(0.95) == pytest.approx(means + 1.6448536 * spreads, abs=1e-6)


def test_a_disguised_one_is_within_a_tenth_of_a_spread():
    found = mlpf.smooth(DISGUISED, DATA, times=GRID, draws=4000, seed=1)
    found, (means, spreads) = found.derived(lambda x, p: (math.asinh(x.level), x.total)), exact()
    gaps = ([found.mean, *found.quantile([0.05, 0.95])] - means) / spreads
    gaps -= np.array([0, -1.645, 1.645])[:, None, None]
    assert np.sqrt(np.mean(gaps**2, axis=1)).max() < 0.1


@pytest.mark.parametrize("solver", ["solved", "by particles"])
@pytest.mark.parametrize(("lag", "used"), [(0, (1.5,)), (1, (1.5, 4.0)), (2, (1.5, 4.0, 5.0))])
def test_a_lag_counts_observations_and_not_times(lag, used, solver, request):
    if solver == "by particles":
        request.getfixturevalue("nothing_solved")
    found = mlpf.smooth(LINEAR, DATA, times=GRID, lag=lag, draws=4000, seed=1)
    means, spreads = (each[5:15] for each in exact(used))
    assert np.abs((found.mean[5:15] - means) / spreads).max() < 0.1


def test_more_times_do_not_change_an_euler_chain():
    times, chain = np.arange(1, 125) / 16, LINEAR.with_params(interval=0.25)
    found = mlpf.smooth(chain, DATA, times=times, level=0, seed=1)
    assert found.mean == pytest.approx(np.repeat(exact(step=0.25)[0], 4, axis=0), abs=1e-8)
    own = mlpf.smooth(LINEAR, DATA, times=sorted([*GRID + 0.01, *SEEN]), level=2, seed=1)
    plain = mlpf.smooth(LINEAR, DATA, level=2, seed=1)
    assert own.mean[np.isin(own.times, list(SEEN))] == pytest.approx(plain.mean)


def test_dose_records_keep_their_order():
    records = pd.DataFrame({"TIME": [0, 0, 2, 2, 3], "AMT": [4, 0, 0, 1, 0], "DV": [0, 4, 1, 0, 1]})
    (data,) = mlpf.read_data(records, layout="nonmem").values()
    decay = mlpf.Diffusion(
        drift=lambda x, p: -x,
        diffusion=lambda x, p: 0.0,
        log_density=lambda y, x, p: mlpf.densities.normal(y, x, 1.0),
        on_event=lambda x, p: x + p.AMT,
        x0=0.0,
    )
    times = np.array([0, 1, 2, 2.5])
    expected = 4 * np.exp(-times) + (times > 2) * np.exp(2 - times)
    assert mlpf.smooth(decay, data, times=times).mean == pytest.approx(expected)


def test_dates_and_the_start_itself():
    data = mlpf.Data([0.3, 0.1], times=["2024-01-02", "2024-01-04"], t0="2024-01-01")
    found = mlpf.smooth(mlpf.models.ou(x0=2.0), data, times=["2024-01-01", "2024-01-03"], seed=1)
    assert list(found.to_frame()["date"].dt.day) == [1, 3]
    assert np.all(found.paths[:, 0] == 2.0)


@pytest.mark.parametrize(
    ("times", "message"),
    [([1, 8.5], "use forecast"), ([-1], "from t0 = 0"), ([2, 1], "sorted"), ([], "sorted")],
)
def test_times_outside_the_data_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        mlpf.smooth(LINEAR, DATA, times=times)


def test_the_picture_jumps_at_a_dose_and_keeps_an_accumulators_totals():
    total, level = mlpf.smooth(LINEAR, DATA, seed=1).plot()
    times, medians = level.lines[0].get_data()
    assert np.diff(np.interp([2.25, 2.251], times, medians)) == pytest.approx(1.5, abs=0.01)
    assert np.interp(GRID, times, medians) == pytest.approx(exact()[0][:, 0], abs=0.01)
    assert list(total.lines[0].get_xdata()) == list(SEEN)
    level.figure.clear()


@pytest.mark.parametrize("theta", [2.0, 0.02], ids=["forgetful", "slow"])
@pytest.mark.usefixtures("nothing_solved")
def test_paths_that_part_are_trajectories_worth_their_ess(theta, monkeypatch):
    ou = mlpf.models.ou(theta=theta, sigma=math.sqrt(theta), tau2=0.3)
    y = mlpf.simulate(ou, 500, level=4, seed=1)["y"]
    with monkeypatch.context() as patch:
        patch.setattr("multilevel_pf._gaussian.filter.MOST_COMPONENTS", 1)
        right = mlpf.smooth(ou, y, draws=8000, level=1, seed=1)
    monkeypatch.setattr("multilevel_pf._likelihood.particles.choice._can_guide", lambda *_: False)
    found = mlpf.smooth(ou, y, level=1, seed=1)
    ratios = np.mean(np.diff(found.paths) ** 2, axis=0) / np.mean(np.diff(right.paths) ** 2, axis=0)
    assert_mean(ratios, 1.0)
    scores = (found.mean - right.mean) / right.paths.std(axis=0) * np.sqrt(found.ess)
    assert np.sqrt(np.mean(scores**2)) < 1.4  # 1, from some tens of independent stretches


@pytest.mark.parametrize(("noise", "distinct"), [(1.0, 8), (1e-4, 1)])
def test_merged_paths_part_only_where_the_noise_hides_the_change(noise, distinct):
    rng, rows = np.random.default_rng(1), np.zeros((2, 1, 3, 512))
    rows[0, 0, 0] = np.linspace(0, 1, 512)
    rows[1, 0, 0] = rows[0, 0, 0] + noise * rng.normal(size=512)
    history, picks = History(rows, np.tile(np.arange(512), (2, 1))), np.full(200, 100)
    states, *_ = whole_paths(history, np.ones(2, bool), 0, picks, (0, False, rng))
    assert len(np.unique(states[0])) == distinct
