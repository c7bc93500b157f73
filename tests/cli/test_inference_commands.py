"""fit, posterior, smooth, forecast and residuals give what the library gives."""

import json
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest
from commands import ROOT, result_of, run, succeed, table_of
from scipy import stats

import multilevel_pf as mlpf

FIT = "fit data.csv --model ou --set tau2=0.1 --free sigma=0: --free mu --level 0"
POSTERIOR = "posterior data.csv --model ou --level 0 --ess 200"
# As format 1 wrote it, with the keys that --params reads.
SAVED = {
    "format": 1,
    "kind": "fit",
    "params": {"mu": 0.25},
    "converged": True,
    "model_spec": "ou",
    "settings": {"tau2": 0.1, "mu": 3.0},
}


def is_drawn(path):
    return matplotlib.image.imread(path).std() > 0


def test_fit_is_the_librarys_and_its_json_sets_the_parameters_of_another_command(y):
    found = result_of(f"{FIT} --seed 1 --output fit.json")
    free = {"sigma": (0, None), "mu": (None, None)}
    expected = mlpf.fit(mlpf.models.ou(tau2=0.1), y, free, level=0, seed=1)
    assert (found["params"], found["std_errors"]) == (expected.params, expected.std_errors)
    assert (found["aic"], found["converged"]) == (expected.aic, True)
    assert json.loads(Path("fit.json").read_text()) == found
    again = result_of("loglik data.csv --model ou --params fit.json --method exact")
    assert again["log_likelihood"] == mlpf.exact_log_likelihood(expected.model, y)


def test_fit_prints_and_saves_a_table_with_intervals_and_a_plot():
    out = succeed(f"{FIT} --seed 1 --profile --output fit.csv --plot fit.png").out
    table = pd.read_csv("fit.csv", index_col="parameter")
    assert table["estimate"].between(table["2.5%"], table["97.5%"]).all()
    name, *shown = out.splitlines()[2].split()
    assert list(map(float, shown)) == pytest.approx(table.loc[name].tolist(), abs=0.01)
    assert is_drawn("fit.png")


def test_a_run_that_reaches_its_budget_says_so_and_resumes_without_a_seed():
    line = f"{FIT} --checkpoint work.npz"
    cut = result_of(f"{line} --max-work 3e5")
    assert not cut["finished"]
    assert "raise --max-work" in cut["warnings"][-1]
    assert result_of(line) == result_of(f"{FIT} --seed 0")


def test_posterior_is_the_librarys(y):
    line = f"{POSTERIOR} --prior sigma=gamma:2,scale=0.5 --prior 'mu=norm(0, 5)' --seed 1"
    found = result_of(f"{line} --output draws.csv --plot draws.png")
    priors = {"sigma": stats.gamma(2, scale=0.5), "mu": stats.norm(0, 5)}
    expected = mlpf.posterior(mlpf.models.ou(), y, priors, level=0, ess=200, seed=1)
    assert found["log_evidence"] == expected.log_evidence
    assert found["summary"] == expected.summary().to_dict("index")
    pd.testing.assert_frame_equal(pd.read_csv("draws.csv"), expected.draws)
    assert f"effective draws  {expected.ess:.0f}\n" in succeed(line).out
    assert is_drawn("draws.png")


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("smooth --lag 2 --draws 200", {"lag": 2, "draws": 200}),
        ("forecast --ahead 2", {"times": [15.5, 16]}),
        ("forecast --times 16,17 --times 20 --draws 100", {"times": [16, 17, 20], "draws": 100}),
        ("residuals", {}),
    ],
)
def test_the_states_are_the_librarys(y, command, arguments):
    Path("fit.json").write_text(json.dumps(SAVED), "utf-16")  # as PowerShell redirects it
    options = "--model ou --set theta=2 --params fit.json --level 1 --seed 1 --plot states.png"
    function = getattr(mlpf, command.split()[0])
    model = mlpf.models.ou(tau2=0.1, mu=0.25, theta=2.0)
    expected = function(model, y, level=1, seed=1, **arguments).to_frame()
    pd.testing.assert_frame_equal(table_of(f"{command} data.csv {options}"), expected)
    assert is_drawn("states.png")


def test_each_unit_is_forecast_from_its_own_last_date():
    rows = "a,2024-02-26,1\na,2024-02-28,1\nb,2024-01-01,0\nb,2024-01-08,0\n"
    Path("two.csv").write_text("id,day,y\n" + rows)
    line = "forecast two.csv --model ou --unit-column id --time-column day --level 0"
    found = table_of(f"{line} --ahead 1")[["unit", "date"]].to_numpy().tolist()
    assert found == [["a", "2024-03-01"], ["b", "2024-01-15"]]
    assert table_of(f"{line} --times 2024-03-02")["time"].tolist() == [5, 61]


def test_set_goes_over_params_and_compare_gives_each_model_its_own():
    Path("fit.json").write_text(json.dumps(SAVED | {"converged": False}))
    models = "--model ou --set mu=0 --params fit.json --model ou --set tau2=0.1"
    found = result_of(f"compare data.csv {models} --method exact")
    assert [own["log_bayes_factor"] for own in found["models"]] == [0, 0]
    assert found["warnings"] == ["fit.json is a fit that did not converge"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("mu,1", "this is not JSON"),
        ("[1]", "this is not a fit"),
        (SAVED | {"kind": "posterior"}, "this is a posterior, not a fit"),
        (SAVED | {"format": 2}, "it has format 2"),
        (SAVED | {"params": None}, "its settings or params are missing"),
        (SAVED | {"params": {"rho": 1}}, "unknown parameter 'rho'"),
        (SAVED | {"params": {"mu": None}}, "parameter mu must be a real number"),
    ],
)
def test_a_bad_params_file_is_named(content, cause):
    Path("fit.json").write_text(content if isinstance(content, str) else json.dumps(content))
    status, _, err = run("smooth data.csv --model ou --params fit.json")
    assert status == 2
    assert err.startswith(f"mlpf: error: --params fit.json: {cause}")


def test_a_prior_and_the_covariance_are_the_librarys(y):
    found = result_of("fit data.csv --model ou --free mu --prior mu=norm:1,0.1 --seed 1")
    fit = mlpf.fit(mlpf.models.ou(), y, ["mu"], priors={"mu": stats.norm(1, 0.1)}, seed=1)
    assert (found["params"], found["priors"]) == (fit.params, {"mu": "norm:1,0.1"})
    assert found["covariance"]["mu"]["mu"] == pytest.approx(fit.std_errors["mu"] ** 2)


@pytest.mark.parametrize("command", ["forecast data.csv --ahead 2", "simulate"])
def test_params_bring_the_fits_level(command):
    succeed("fit data.csv --model ou --free mu --level 0 --output fit.json")
    own, coarse, fine = (
        table_of(f"{command} --model ou --params fit.json --seed 1 {level}")
        for level in ("", "--level 0", "--level 4")
    )
    assert own.equals(coarse)
    assert not own.equals(fine)


def test_a_panel_is_smoothed_at_other_times_and_checked():
    examples = ROOT / "examples"
    data = f"{examples}/theoph.csv --model {examples}/theophylline.py --column conc --seed 1 "
    data += "--time-column Time --unit-column Subject --covariate Dose"
    table = table_of(
        f"smooth {data} --times 1,6 --draws 50 --random-effects own.csv --plot own.png"
    )
    assert list(table["time"]) == [1, 6] * 12
    effects = pd.read_csv("own.csv")
    assert effects["ka_mean"].to_numpy() == pytest.approx(table["ka_mean"][::2].to_numpy())
    check = table_of(f"predictive-check {data} --bins 4 --simulations 40 --plot check.png")
    assert check["count"].sum() == 3 * 132
    assert all(Path(name).stat().st_size for name in ("own.png", "check.png"))
