"""`layout="nonmem"`, against the closed forms of linear kinetics."""

import io
import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import result_of, run, table_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import multilevel_pf as mlpf

pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
normal, K = mlpf.densities.normal, 0.3
ONE = mlpf.Diffusion(
    drift=lambda x, p: -K * x,
    diffusion=lambda x, p: 0.0,
    on_event=lambda x, p: x + p.AMT,
    log_density=lambda y, x, p: normal(y, x, 1.0),
    observe=lambda rng, x, p: x,
    x0=0.0,
)
INFUSED = replace(ONE, drift=lambda x, p: p.RATE - K * x)
# Two compartments that do not meet, each seen by its own kind of observation.
TWO = mlpf.Diffusion(
    drift=lambda x, p: (p.RATE_1 - K * x[0], p.RATE_2 - K * x[1]),
    diffusion=lambda x, p: (0.0, 0.0),
    on_event=lambda x, p: (x[0] + p.AMT * (p.CMT == 1), x[1] + p.AMT * (p.CMT == 2)),
    log_density=lambda y, x, p: sum(normal(y[k], x[k], 1.0) for k in (0, 1) if y[k] == y[k]),
    x0=(0.0, 0.0),
)
PLAIN = "ID,TIME,AMT,DV,WT\n1,0,10,.,70\n1,1,.,7.5,70\n1,3,.,4.25,70\n2,0,5,.,55\n2,2,.,2.5,55\n"


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        (tmp_path / "doses.csv").write_text(content, encoding)
        return mlpf.read_data(tmp_path / "doses.csv", layout="nonmem", **options)

    return read


def bolus(amount, age):
    return amount * math.exp(-K * age)


def infusion(amount, rate, age):
    lasted = min(max(age, 0), amount / rate)
    return bolus(rate / K * -math.expm1(-K * lasted), age - lasted) if age > 0 else 0.0


def assert_predicts(model, panel, predictions, **options):
    y = np.concatenate(
        [np.nansum(each.y.reshape(len(each), -1), axis=1) for each in panel.values()]
    )
    found = mlpf.estimate(model, panel, seed=1, **options)
    assert found.log_likelihood == pytest.approx(stats.norm(predictions).logpdf(y).sum(), abs=1e-4)


def test_additional_doses_follow_an_observation_at_their_time(read):
    panel = read("ID,TIME,AMT,ADDL,II,DV\n1,0,10,3,0.1,.\n1,0.3,.,.,.,9\n1,0.5,.,.,.,30\n")
    first, second = (sum(bolus(10, t - k / 10) for k in range(n)) for t, n in ((0.3, 3), (0.5, 4)))
    assert_predicts(ONE, panel, [first, second])


def test_overlapping_and_repeated_infusions(read):
    panel = read(
        "ID,TIME,AMT,RATE,ADDL,II,DV\n1,0,6,2,1,2,0\n1,1,4,8,0,0,0\n1,2.5,0,0,0,0,7\n1,9,0,0,0,0,2\n"
    )
    levels = [infusion(6, 2, t) + infusion(6, 2, t - 2) + infusion(4, 8, t - 1) for t in (2.5, 9)]
    assert_predicts(INFUSED, panel, levels)
    assert_predicts(
        INFUSED, read("ID,TIME,AMT,DUR,DV\n1,0,6,3,.\n1,4,.,.,3\n"), [infusion(6, 2, 4)]
    )


@pytest.mark.parametrize("by_particles", [False, True])
def test_rows_at_one_time_take_place_in_the_files_order(read, by_particles, request):
    if by_particles:
        request.getfixturevalue("nothing_solved")
    rows = [
        "0,0,1,0",
        "0,10,0,1",
        "0,0,9,0",
        "2,0,5,0",
        "2,4,0,1",
        "2,0,10,0",
        "2,1,0,1",
        "2,0,11,0",
    ]
    panel = read("ID,TIME,AMT,DV,EVID\n" + "".join(f"1,{row}\n" for row in rows))
    left = bolus(10, 2)
    levels = [0, 10, left, left + 4, left + 5]
    assert_predicts(ONE, pickle.loads(pickle.dumps(panel)), levels, rmse=1e-5)
    assert panel["1"].times.tolist() == [0, 0, 2, 2, 2]
    np.testing.assert_allclose(mlpf.smooth(ONE, panel["1"], draws=9).mean, levels, atol=0.05)
    np.testing.assert_allclose(mlpf.simulate(ONE, like=panel)["y"], levels, atol=0.01)
    ahead = mlpf.forecast(ONE, panel["1"], [3], draws=9).mean
    assert ahead == pytest.approx(bolus(left + 5, 1), abs=0.05)


def test_each_record_at_one_time_has_its_own_covariates(read):
    model = replace(
        ONE,
        on_event=lambda x, p: x + p.AMT * p.F,
        log_density=lambda y, x, p: (
            mlpf.densities.normal_cdf(y, x, 1) if p.CENS else normal(y, x, 1)
        ),
    )
    rows = ["0,.,1,1,3", "0,10,.,.,0.5", "2,.,3,1,9", "2,.,2,0,.", "4,.,2,.,1"]
    panel = read("ID,TIME,AMT,DV,CENS,F\n" + "".join(f"1,{row}\n" for row in rows))
    law = stats.norm([0, bolus(5, 2), bolus(5, 2), bolus(5, 4)])
    exact = law.logcdf([1, 3, 0, 0])[:2].sum() + law.logpdf(2)[2:].sum()
    assert mlpf.estimate(model, panel).log_likelihood == pytest.approx(exact, abs=1e-4)
    filtered = mlpf.particle_filter(model, panel["1"], level=10, particles=32)
    assert filtered.log_likelihood == pytest.approx(exact, abs=0.01)


RECORD = st.tuples(*map(st.integers, (0, 0, 1, 0), (3, 2, 2, 2)))


@given(st.lists(RECORD, max_size=8))
@settings(max_examples=30)
def test_any_records_in_two_compartments(records):
    """Each is a wait, a kind (observation, bolus or infusion), a compartment and repeats."""
    lines, doses, levels, now = ["ID,TIME,EVID,AMT,RATE,CMT,DVID,ADDL,II,DV"], [], [], 0.0
    for wait, kind, cmt, repeats in [(0, 1, 2, 0), *records, (1, 0, 1, 0), (0, 0, 2, 0)]:
        now += wait / 2
        if kind:
            lines.append(f"7,{now},1,6,{4 * (kind - 1)},{cmt},.,{repeats},{1.5 * (repeats > 0)},.")
            doses += [(now + 1.5 * k, kind, cmt, k) for k in range(repeats + 1)]
            continue
        lines.append(f"7,{now},0,0,0,{cmt},{cmt},0,0,3")
        given = [(now - t, kind) for t, kind, c, k in doses if c == cmt and (t < now or not k)]
        levels.append(
            sum(bolus(6, age) if kind == 1 else infusion(6, 4, age) for age, kind in given)
        )
    frame = pd.read_csv(io.StringIO("\n".join(lines)))
    assert_predicts(TWO, mlpf.read_data(frame, layout="nonmem"), levels)


def test_a_covariate_holds_or_is_interpolated_and_mdv_drops_a_row(read):
    model = replace(ONE, drift=lambda x, p: p.U)
    text = "ID,TIME,EVID,MDV,DV,u\n1,1,2,1,.,2\n1,2,0,1,BQL,.\n1,3,0,0,7,4\n"
    assert_predicts(model, read(text), [6.0])
    assert_predicts(model, read(text, interpolation={"u": "linear"}), [8.0])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.lower(), "utf-16"),
        (
            PLAIN.replace(",", ";")
            .replace("7.5", "7,5")
            .replace(".25", ",25")
            .replace("2.5", "2,5"),
            "utf-8-sig",
        ),
        ("#" + PLAIN.replace(",", "   "), "utf-8"),
        ("# study 12\n" + PLAIN.replace("\n2,0", "\n\n,,,,\n#second subject\n2,0"), "utf-8"),
    ],
)
def test_other_ways_to_save_them(read, text, encoding):
    levels = [bolus(10, 1), bolus(10, 3), bolus(5, 2)]
    panel = read(text, encoding)
    assert_predicts(ONE, panel, levels)
    assert [each._covariates for each in panel.values()] == [{"WT": 70}, {"WT": 55}]


def test_clock_times_and_dates_become_hours(read):
    with pytest.warns(mlpf.DoubtWarning, match="in hours since each unit's first record"):
        panel = read("ID,DATE,TIME,AMT,DV\n1,2024-02-28,22:30,1,.\n1,2024-03-01,8:00,.,1\n")
    assert panel["1"].times.tolist() == [33.5]


@pytest.mark.parametrize(
    ("names", "cells", "cause"),
    [
        ("AMT,SS", "5,1", "'SS'.*positive II"),
        ("AMT,RATE", "5,-3", "'RATE'.*neither -1 nor -2"),
        ("AMT,EVID", "5,6", "'EVID'.*not supported"),
        ("AMT,EVID", "5,0", "'AMT'.*marks no dose"),
        ("AMT,EVID", ".,1", "no AMT"),
        ("AMT,MDV", "5,0", "'MDV'.*its own row"),
        ("AMT,ADDL", "5,2", "'ADDL'.*positive II"),
        ("AMT,ADDL,II", "5,1e9,1", "past the limit"),
        ("AMT,CMT", "5,-1", "'CMT'.*off"),
        ("AMT,RATE,DUR", "5,1,2", "'DUR'.*only one"),
        ("AMT,L2", "5,1", "'L2'"),
    ],
)
def test_what_would_change_a_records_meaning_is_refused_by_name(read, names, cells, cause):
    blanks = ",." * (names.count(",") + 1)
    with pytest.raises(ValueError, match=f"row 3.*{cause}"):
        read(f"ID,TIME,DV,{names}\n1,0,1{blanks}\n1,1,.,{cells}\n")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("ID,TIME,DV,AMT,RATE\n1,0,.,5,1\n1,1,2,.,.\n", "never reads p.RATE"),
        ("ID,TIME,DV,AMT,CMT\n1,0,.,5,1\n1,0,.,5,2\n1,1,2,.,2\n", "never reads p.CMT"),
        ("ID,TIME,DV,CENS\n1,0,1,0\n1,1,2,1\n", "never reads p.CENS"),
        ("ID,TIME,DV,AMT\n1,0,3,5\n1,1,2,.\n", "its DV is not used"),
        ("ID,TIME,DV,AMT\n1,1,2,.\n2,0,.,5\n", "1 unit.* with no observation"),
        ("C,ID,TIME,DV\nC,1,1,99\n.,1,2,2\n", "1 row.* marked C"),
        ("ID,TIME,DV,WT\n1,1,2,70\n2,1,2,.\n", "'WT' is left out: unit '2' has no value"),
        ("Study 12\nID,TIME,DV\n1,1,2\n", "skipped the text above"),
    ],
)
def test_nothing_is_ignored_quietly(read, text, doubt):
    with pytest.warns(mlpf.DoubtWarning, match=doubt):
        mlpf.estimate(ONE, read(text))


def test_without_the_layout_there_is_a_warning(tmp_path):
    (path := tmp_path / "doses.csv").write_text(PLAIN)
    with pytest.warns(mlpf.DoubtWarning, match='AMT, DV.*layout="nonmem"'):
        mlpf.read_data(path, columns="DV", time_column="TIME", unit_column="ID")
    with pytest.raises(ValueError, match='several columns.*layout="nonmem"'):
        mlpf.read_data(path)
    with pytest.warns(mlpf.DoubtWarning, match="whatever ADDL may say"):
        mlpf.estimate(ONE, mlpf.Data([1], events=pd.DataFrame({"AMT": 1, "ADDL": 2}, index=[0.5])))


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "doses.csv").write_text(PLAIN)
    (tmp_path / "one.py").write_text(
        "import multilevel_pf as mlpf\nmodel = mlpf.Diffusion(drift=lambda x, p: -0.3 * x, x0=0.0,"
        "diffusion=lambda x, p: 0.0, on_event=lambda x, p: x + p.AMT, observe=lambda rng, x, p: x,"
        "log_density=lambda y, x, p: mlpf.densities.normal(y, x, 1.0))"
    )
    options = "doses.csv --layout nonmem --model one.py"
    found = result_of(f"loglik {options} --unit 2 --interpolation wt=linear")
    assert found["log_likelihood"] == pytest.approx(stats.norm(bolus(5, 2)).logpdf(2.5))
    assert table_of(f"simulate --like {options}")["y"][2] == pytest.approx(bolus(5, 2), abs=0.01)
    assert "names 'age'" in run(f"loglik {options} --interpolation age=linear").err


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("ID,TIME,MG,DV\n1,0,10,.\n1,1,.,6\n", r"takes doses, but the data have none.*\(MG\)"),
        ("ID,TIME,AMT,DV,FED\n1,0,5,.,.\n1,1,5,.,1\n1,2,.,3,.\n", "blank in FED.*NONMEM reads 0"),
        ("ID,TIME,AMT,DV\n4,0,5,.\n4,1,.,3\nC4,2,.,90\n", "C4"),
        ("ID,TIME,AMT,DV\n1,0,5,.\n1,1,.,3\n2,0,5,.\n2,1,.,3\n1,2,.,2\n", "'1' comes again"),
        (",C,ID,TIME,AMT,DV\n0,.,1,0,5,.\n1,C,1,1,.,90\n2,.,1,2,.,3\n", "marked C"),
    ],
)
def test_records_that_nonmem_would_read_otherwise_get_a_warning(read, text, doubt):
    with pytest.warns(mlpf.DoubtWarning) as caught:
        mlpf.estimate(ONE, read(text))
    assert any(re.search(doubt, str(each.message)) for each in caught)


@pytest.mark.parametrize(
    ("label", "dates"),
    [
        ("DATE", ("2-28-95", "3-1-95")),
        ("DAT1", ("28/2/1995", "1/3/1995")),
        ("DAT2", ("95.2.28", "95.3.1")),
        ("DAT3", ("1995-28-2", "1995-1-3")),
    ],
)
@pytest.mark.parametrize("hours", [("10:00", "7:30"), ("10", "7.5")])
def test_the_label_of_the_dates_gives_their_order(read, label, dates, hours):
    rows = [f"1,{date},{hour},1\n" for date, hour in zip(dates, hours, strict=True)]
    with pytest.warns(mlpf.DoubtWarning, match="time is in hours"):
        panel = read(f"ID,{label},TIME,DV\n" + "".join(rows))
    assert panel["1"].times.tolist() == [0, 21.5]


def test_a_dose_with_no_clock_time_is_refused(read):
    with pytest.raises(ValueError, match=r"row 3.*is no time"):
        read("ID,TIME,AMT,DV\n1,7:00,5,.\n1,,5,.\n1,9:30,.,4\n")


def test_a_subject_who_is_never_censored_needs_no_limit(read):
    panel = read("ID,TIME,DV,CENS,LIMIT\n1,1,2,1,0.5\n2,1,9,0,.\n")
    assert [data._covariates["LIMIT"] for data in panel.values()] == [0.5, 0]
