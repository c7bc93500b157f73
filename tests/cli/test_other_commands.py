import math
import shutil
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from commands import ROOT, result_of, succeed, table_of

import multilevel_pf as mlpf
from multilevel_pf._model.loading import load_model
from multilevel_pf._states.paths import sample_path

OSCILLATOR = f"'{ROOT}/examples/two_dimensional.py'"


def kalman_means(y, level):
    """The filter means of the default OU's Euler chain."""
    h, mean, variance, means = 0.5 / 2**level, 0.0, 0.0, []
    for value in y:
        for _ in range(2**level):
            mean, variance = (1 - h) * mean, (1 - h) ** 2 * variance + 0.25 * h
        if not math.isnan(value):
            gain = variance / (variance + 0.2)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        means.append(mean)
    return means


@pytest.mark.parametrize("method", ["pf", "mlpf"])
def test_filter_means_match_kalman_within_their_errors(y, method):
    table = table_of(f"filter data.csv --model ou --level 2 --method {method} --seed 1")
    assert list(table) == ["time", "mean", "std_error"]
    assert table["time"].tolist() == [0.5 * k for k in range(1, 31)]
    scores = (table["mean"] - kalman_means(y, 2)) / table["std_error"]
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.7


def test_filter_writes_dates_components_and_a_plot():
    Path("dated.csv").write_text("day,y\n2024-01-31,0.5\n2024-02-02,NA\n2024-02-03,0.1\n")
    line = f"filter dated.csv --model {OSCILLATOR} --time-column day --level 1 --seed 1"
    assert succeed(f"{line} --output out/means.csv --plot out/means.PNG").out == ""
    table = pd.read_csv("out/means.csv")
    assert list(table) == [
        "time",
        "date",
        "mean_position",
        "mean_velocity",
        "std_error_position",
        "std_error_velocity",
    ]
    assert table.loc[1, ["time", "date"]].tolist() == [2, "2024-02-02"]
    assert matplotlib.image.imread("out/means.PNG").std() > 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["means.PNG", "means.csv"]


def test_simulated_data_are_the_librarys_and_read_back_exactly():
    model = mlpf.models.ou(sigma=2.0)
    path = sample_path(model, 12, level=3, seed=0)
    line = "simulate --model ou --set sigma=2 --observations 12 --level 3 --seed 0"
    assert table_of(line)["x"].tolist() == pytest.approx(path.states, rel=1e-12)
    succeed(f"{line} --output new.csv")
    found = result_of("loglik new.csv --model ou --set sigma=2 --method exact")
    assert found["log_likelihood"] == mlpf.exact_log_likelihood(model, path.observations)


def test_a_vector_start_can_be_set():
    still = "--set sigma1=0 --set sigma2=0 --set x0=2,-1"
    table = table_of(f"simulate --model {OSCILLATOR} {still} --level 0 --observations 1")
    assert table.loc[0, ["position", "velocity"]].tolist() == pytest.approx([1.5, -1.6])


def test_bayes_factors_match_the_exact_ones(y):
    line = "compare data.csv --set tau2=0.3 --model ou --set sigma=2 --model ou --level 1"
    found = result_of(f"{line} --seed 1")
    wide, best = found["models"]
    exact = [
        mlpf.exact_log_likelihood(mlpf.models.ou(tau2=0.3, sigma=sigma), y, level=1)
        for sigma in (2.0, 0.5)
    ]
    assert (wide["model"], found["best"]) == ("ou tau2=0.3 sigma=2", "ou tau2=0.3")
    assert (best["log_bayes_factor"], best["log_bayes_factor_error"]) == (0, 0)
    assert wide["log_bayes_factor_error"] == math.hypot(wide["std_error"], best["std_error"])
    assert (
        abs(wide["log_bayes_factor"] - (exact[0] - exact[1])) < 4 * wide["log_bayes_factor_error"]
    )
    assert f"{exact[0] - exact[1]:.6f}" in succeed(f"{line} --method exact").out


def test_compared_models_have_independent_errors():
    first, second = result_of("compare data.csv --model nlm --model nlm --seed 1")["models"]
    assert first["log_likelihood"] != second["log_likelihood"]
    assert first["bias"] is not None


def test_diagnose_finds_the_exact_level_differences(y):
    line = "diagnose data.csv --model ou --level 3 --repeats 40 --seed 1"
    found = result_of(f"{line} --plot sheet.png")
    exact = [mlpf.exact_log_likelihood(mlpf.models.ou(), y, level=level) for level in range(4)]
    for level, difference in zip(found["levels"], np.diff(exact, prepend=0), strict=True):
        assert abs(level["mean"] - difference) < 4 * level["std_error"]
    assert [level["cost"] for level in found["levels"]] == [30 * 1024 * k for k in (1, 3, 6, 12)]
    assert max(abs(level["consistency"]) for level in found["levels"][1:]) < 4
    assert matplotlib.image.imread("sheet.png").std() > 0
    assert f"{found['rates']['beta']['value']:.2f} +/-" in succeed(line).out


def test_diagnose_copes_with_nothing_to_measure():
    Path("data.csv").write_text("y\nNA\nNA\n")
    outcome = succeed("diagnose data.csv --model ou --level 2 --repeats 4 --plot sheet.pdf")
    assert outcome.out.count("not resolved") == 2
    assert outcome.err == "mlpf: warning: every observation is missing\n"


def test_names_from_files_stay_text():
    name, file = r"=1+$\frac{$", "$\\bad{$\x1b[31m.py"
    Path("odd.csv").write_text(f"{name}\n0.5\n0.25\n")
    shutil.copy(ROOT / "examples" / "two_dimensional.py", file)
    options = f"odd.csv --model '{file}' --level 1 --particles 8 --repeats 2"
    assert "=" not in succeed(f"filter {options} --plot means.svg").out
    assert f"<!-- {name} -->" in Path("means.svg").read_text()
    succeed(f"diagnose {options} --plot sheet.svg")
    outcome = succeed(f"compare {options} --model ou")
    assert "$\\bad{$\\x1b[31m.py" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


NAMED = """
import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

model = mlpf.Model(
    params={"k": 0.5},
    start={"u": dist.Normal(1.0, 0.2)},
    drift=lambda x, p: {"u": -p.k * x.u},
    diffusion=lambda x, p: {"u": 0.3},
    measure=lambda x, p: {"far": dist.Normal(2 * x.u, 1.0), "near": dist.Normal(x.u, 0.2)},
)
"""


def test_a_measures_own_columns_serve_every_command():
    Path("named.py").write_text(NAMED)
    table = table_of("simulate --model named.py --observations 20 --seed 1")
    assert list(table) == ["time", "far", "near", "u"]
    table[["u", "near", "far"]].to_csv("named.csv", index=False)
    rest = "named.csv --model named.py --seed 1"
    right = mlpf.estimate(load_model("named.py"), table[["far", "near"]].to_numpy())
    assert result_of(f"loglik {rest}")["log_likelihood"] == pytest.approx(right.log_likelihood)
    for command, options in {
        "fit": "--free k",
        "posterior": "--prior 'k=lognorm(1)' --ess 100",
        "compare": "--model named.py --set k=1",
        "filter": "--level 1",
        "smooth": "--plot named.png",
        "forecast": "--ahead 2",
        "residuals": "",
        "predictive-check": "",
    }.items():
        assert succeed(f"{command} {rest} {options}").out
