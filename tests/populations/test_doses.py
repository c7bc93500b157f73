"""`doses`, against sums of the closed form for one dose into one compartment."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

pytestmark = pytest.mark.filterwarnings("ignore:the (rate|duration) of the Dose")
TIMES = np.array([0.3, 1.1, 2.6, 5.2, 6.4, 9.7, 13.3, 20.9])
MODEL = mlpf.Model(
    states=("body",),
    params={"k": 0.3, "lag": 0.7, "share": 0.8, "length": 2.5, "speed": 3.0},
    doses=lambda p: mlpf.Dose("body", p.lag, p.share, duration=p.length, rate=p.speed),
    drift=lambda x, p: -p.k * x,
    measure=lambda x, p: dist.Normal(x, 0.1),
)


def after_one(start, rate, k, lag, share, length, speed):
    """Of a dose of 10."""
    age, amount = TIMES - start - lag, 10 * share
    if not rate:
        return np.where(age > 0, amount * np.exp(-k * np.abs(age)), 0.0)
    rate = {-2: amount / length, -1: speed}.get(rate, rate)
    run = np.clip(age, 0, amount / rate)
    return rate / k * -np.expm1(-k * run) * np.exp(-k * np.abs(age - run))


def summed(starts, rate=0, **changes):
    return sum(after_one(start, rate, **dict(MODEL.params) | changes) for start in starts)


def read(*doses, values=0.0):
    samples = pd.DataFrame({"TIME": TIMES, "DV": values, "EVID": 0})
    table = pd.concat([pd.DataFrame([{"AMT": 10.0, "EVID": 1} | own for own in doses]), samples])
    return mlpf.read_data(table.sort_values("TIME", kind="stable"), layout="nonmem")["1"]


def solved(*doses, model=MODEL):
    return mlpf.smooth(model, read(*doses)).mean


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    rate=st.sampled_from([0, 4, 0.9, -1, -2]),
    lag=st.sampled_from([0.0, 0.45, 7.25]),
    share=st.floats(0.2, 1.5),
    count=st.integers(0, 3),
)
def test_lags_fractions_and_infusions_add_up(rate, lag, share, count):
    dose = {"TIME": 0.0, "RATE": rate, "ADDL": count, "II": 4.0}
    found = solved(dose, model=MODEL.with_params(lag=lag, share=share))
    expected = summed(4.0 * np.arange(count + 1), rate, lag=lag, share=share)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("rate", [0, 4, 0.9, -1, -2])
def test_a_steady_state_is_the_sum_of_all_earlier_doses(rate):
    found = solved({"TIME": 0.0, "RATE": rate, "SS": 1, "II": 6.0})
    assert found == pytest.approx(summed(-6.0 * np.arange(40), rate), rel=1e-5)


def test_a_second_steady_state_adds_to_the_first_or_replaces_it():
    first, second = {"TIME": 0.0, "SS": 1, "II": 12.0}, {"TIME": 6.0, "II": 12.0}
    early, late = summed(-12.0 * np.arange(20)), summed(6 - 12.0 * np.arange(20))
    for kind, both in ((1, late), (2, early + late)):
        expected = np.where(TIMES < 6, early, both)
        assert solved(first, second | {"SS": kind}) == pytest.approx(expected, rel=1e-5)


def test_an_infusion_that_has_always_run():
    found = solved({"TIME": 0.0, "AMT": 0.0, "RATE": 2.0, "SS": 1})
    assert found == pytest.approx(2 / 0.3 * np.exp(-0.3 * TIMES), rel=1e-5)


@pytest.mark.parametrize(("reset", "later"), [({"EVID": 3, "AMT": 0}, []), ({"EVID": 4}, [6.0])])
def test_a_reset_ends_what_is_under_way(reset, later):
    found = solved({"TIME": 0.0, "RATE": 0.9, "ADDL": 3, "II": 4.0}, {"TIME": 6.0} | reset)
    expected = np.where(TIMES < 6, summed([0.0, 4.0], 0.9), summed(later))
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_classic_codes_mean_the_same_doses():
    infusion = [{"TIME": t, "AMT": rate, "EVID": 10101} for t, rate in ((0.0, 4.0), (2.5, -4.0))]
    found = solved(*infusion, {"TIME": 6.0, "EVID": 101})
    assert found == pytest.approx(summed([0.0], 4) + summed([6.0]), rel=1e-6)


def test_compartments_by_name():
    model = mlpf.Model(
        states=("gut", "body"),
        doses={"depot": "gut", "central": mlpf.Dose("body", fraction=0.5)},
        measure=lambda x, p: dist.Normal(x.body, 1.0),
    )
    doses = {"TIME": 0.0, "CMT": "Depot"}, {"TIME": 6.0, "CMT": "central"}
    assert solved(*doses, model=model)[[0, -1]].tolist() == [[10, 0], [10, 5]]
    with pytest.raises(ValueError, match=r"CMT 'skin'.*only 'depot', 'central'"):
        solved({"TIME": 0.0, "CMT": "skin"}, model=model)


def test_repeats_keep_the_covariates_of_their_own_row():
    model = mlpf.Model(
        states=("body",),
        doses=lambda p: mlpf.Dose("body", fraction=p.FORM),
        measure=lambda x, p: dist.Normal(x, 1.0),
    )
    doses = {"TIME": 0.0, "ADDL": 1, "II": 12.0, "FORM": 1.0}, {"TIME": 6.0, "FORM": 0.25}
    assert solved(*doses, model=model)[-1] == 22.5


@pytest.mark.parametrize("rate", [0, -2])
def test_a_fit_moves_the_lag_and_the_length(rate):
    names = ["k", "lag", "length" if rate else "share"]
    y = summed([0.0, 6.0], rate) + np.random.default_rng(1).normal(0, 0.1, len(TIMES))
    best = optimize.least_squares(
        lambda own: (summed([0.0, 6.0], rate, **dict(zip(names, own, strict=True))) - y) / 0.1,
        [MODEL.params[name] for name in names],
    )
    data = read({"TIME": 0.0, "RATE": rate, "ADDL": 1, "II": 6.0}, values=y)
    free = names if rate else names[:2]  # a bolus's lag and its share do the same
    found = mlpf.fit(MODEL.with_params(k=0.2, lag=0.5), data, dict.fromkeys(free, (0, None)))
    top = -best.cost - len(y) * math.log(0.1 * math.sqrt(2 * math.pi))
    assert found.log_likelihood == pytest.approx(top, abs=0.01)


def test_a_value_may_hold_back_to_the_row_before():
    model = mlpf.Model(
        states=("sum",), drift=lambda x, p: p.push, measure=lambda x, p: dist.Normal(x, 1.0)
    )
    push = pd.Series([1.0, 2.0, 5.0], index=[0.0, 1.0, 3.0])
    data = mlpf.Data([0, 0], times=[1, 3], t0=0, covariates={"push": push}, interpolation="next")
    assert mlpf.smooth(model, data).mean == pytest.approx([2.0, 12.0])


def test_what_cannot_be_honoured_is_refused_by_name():
    plain = mlpf.Model(states=("x",), doses="x", measure=lambda x, p: dist.Normal(x, 1.0))
    with pytest.raises(ValueError, match="RATE -2, so its Dose needs a duration"):
        solved({"TIME": 0.0, "RATE": -2}, model=plain)
    with pytest.raises(ValueError, match="steady state"):  # nothing leaves, so there is none
        mlpf.estimate(plain, read({"TIME": 0.0, "SS": 1, "II": 6.0}))
    with pytest.raises(ValueError, match="lag"):
        mlpf.particle_filter(MODEL, read({"TIME": 0.0}), particles=64, level=1)
