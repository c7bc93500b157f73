import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from compiled_values import model, run
from hypothesis import given
from hypothesis import strategies as st

import multilevel_pf as mlpf
from multilevel_pf._data.series import as_series

Y, TIMES = [0.1, 0.2, 0.3], [1.0, 2.0, 4.0]
DOSED = model(drift=lambda x, p: p.u - p.a * x, on_event=lambda x, p: x + p.dose, params={"a": 1})
U, DOSES = pd.Series([0.0, 2.0], index=[0, 4]), pd.DataFrame({"dose": [1.0]}, index=[2.5])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"covariates": {"u": U.set_axis([0, 3])}}, "u does not cover the data.* 0 to 3.* to 4"),
        ({"covariates": {"u": U.set_axis([1, 4])}, "interpolation": "previous"}, "does not cover"),
        ({"covariates": {"u": U * np.nan}}, "covariate u is empty, or NaN at every time"),
        ({"covariates": {"u": np.nan}}, "covariate u must be finite"),
        ({"covariates": {"u": U.set_axis([0, 0])}}, "two values at time 0"),
        ({"covariates": {"u": Y}}, "Series indexed by time"),
        ({"covariates": {"u": U, "a": 1.0}}, "'a' names both a covariate and a parameter"),
        ({"covariates": {"u": U, "t": 1.0}}, "'t' names both a covariate and the time"),
        ({"covariates": {"u": U, "dose": 1.0}}, "both a covariate and an event value"),
        ({"covariates": {"u": U, "a b": 1.0}}, "cannot be written as p.a b"),
        ({"covariates": {"v": U}}, "drift: there is no parameter 'u' or covariate.* v"),
        ({"covariates": {"u": U.set_axis(["2020-01-01", "2020-02-01"])}}, "has dates, but"),
        ({"events": DOSES.set_axis([-1])}, "event at -1, before the start"),
        ({"events": DOSES * np.nan}, "events: dose is NaN at time 2.5"),
        (
            {"events": DOSES.rename(columns={"dose": "amt"})},
            "on_event: there is no parameter 'dose'",
        ),
        ({"events": {"dose": 1.0}}, "events must be a DataFrame"),
        ({"interpolation": "cubic"}, "'linear', 'previous' or 'next'"),
        (
            {"times": ["01/02/2020", "01/03/2020", "01/04/2020"]},
            "could be 01 February or 02 January",
        ),
        ({"times": pd.to_datetime(["2020-01-01", None, "2020-01-03"])}, "date 2 is missing"),
    ],
)
def test_bad_data_get_one_message_with_the_cause(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        run(
            DOSED,
            mlpf.Data(Y, **{"times": TIMES, "covariates": {"u": U}, "events": DOSES} | changes),
        )


def test_bad_uses_of_data():
    data = mlpf.Data(Y, times=TIMES, events=DOSES)
    for call, cause in [
        (lambda: run(model(), data), "events, but the model has no on_event"),
        (lambda: run(model(), data, times=TIMES), "has its own times"),
        (lambda: run(model(), {"a": Y}), "not a panel"),
        (lambda: mlpf.estimate(model(), {"a": Y, "b": []}), "unit 'b': y is empty"),
        (lambda: mlpf.estimate(model(), {}), "panel is empty"),
        (lambda: model(accumulators=["cases"]), "accumulator 'cases' is no component"),
        (lambda: model(states=("a", "b"), x0=(0, 0, 0)), "2 names, but x0 has 3"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            call()


DAYS = ["2024-02-27", "2024-02-28", "2024-03-01"]


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        ["27/02/2024", "28/02/2024", "01/03/2024"],
        np.array(DAYS, "datetime64[D]"),
        pd.to_datetime(DAYS),
        pd.Series(pd.to_datetime(DAYS), index=[5, 6, 7]),
        pd.PeriodIndex(DAYS, freq="D"),
        [datetime.date.fromisoformat(day) for day in DAYS],
    ],
)
def test_dates_count_in_days_for_the_observations_and_their_tables(times):
    covariates = U.set_axis(pd.to_datetime(["2024-02-26", "2024-03-01"])).to_frame("u")
    events = DOSES.set_axis(["2024-02-28 12:00"])
    dated = mlpf.Data(Y, times=times, t0="2024-02-26", covariates=covariates, events=events)
    plain = mlpf.Data(Y, times=TIMES, covariates={"u": U}, events=DOSES)
    assert run(DOSED, pickle.loads(pickle.dumps(dated))) == pytest.approx(
        run(DOSED, plain), abs=1e-12
    )
    assert mlpf.Data(Y, times=times).t0 == -1.5


TENTHS = st.lists(st.integers(0, 40), max_size=6)


@given(TENTHS.filter(len), TENTHS, TENTHS)
def test_legs_land_on_every_event_and_jump(observed, happening, jumping):
    times, events, jumps = (
        np.sort(each) / 10 for each in (observed, happening, list({0, *jumping}))
    )
    data = mlpf.Data(
        times,
        times=times,
        t0=0,
        events=pd.DataFrame({"dose": events}, index=events),
        covariates={"u": pd.Series(jumps, index=jumps)},
        interpolation="previous",
    )
    table = as_series(DOSED, data).timetable
    assert set(table.edges) == {t for t in (*times, *events, *jumps) if t <= times[-1]}
    assert table.edges[table.first_leg[1:]].tolist() == times.tolist()
    applied = np.flatnonzero(table.events >= 0)
    assert table.edges[applied].tolist() == events[events < times[-1]].tolist()
    for leg in applied:  # every observation at an event's time has been made
        assert np.count_nonzero(table.first_leg[1:] <= leg) == np.count_nonzero(
            times <= table.edges[leg]
        )
