"""What the third release stored still opens and works, and its program still runs."""

import json
import math
import pickle
import shutil

import pytest
from promises import program, third_program
from promises.kept import STORED, assert_kept, assert_still_binds
from statistical import SIGMAS

import multilevel_pf as mlpf

FOLDER = STORED / "third"
RELEASED = json.loads((FOLDER / "values.json").read_text("utf-8"))


@pytest.fixture(params=["as stored", "stored again"])
def results(request):
    found = pickle.loads((FOLDER / "results.pickle").read_bytes())
    return found if request.param == "as stored" else pickle.loads(pickle.dumps(found))


def test_every_result_opens_whole_and_prints(results):
    assert_kept(third_program.public_values(results), RELEASED["results"])
    assert "typical" in repr(results)


def test_stored_results_still_give_what_follows_from_them(results):
    fit, doses, then = results["fits"]["drug"], results["data"], results["derived"]["fit"]
    now = fit.derived(third_program.half_life)
    assert now.interval == pytest.approx(then.interval, abs=0.2 * then.std_error)
    assert len(mlpf.smooth(fit, doses, draws=20, seed=1)) == len(third_program.LEVELS)
    between = results["paths"]["between"]
    squares = between.derived(lambda x, p: x * x)
    assert squares.mean == pytest.approx(results["paths"]["derived"].mean.ravel())


def test_seeded_runs_are_the_same_draw_for_draw():
    assert_kept(third_program.seeded_runs(), RELEASED["seeded"])


def test_estimates_agree_within_their_errors_and_cost_no_more_than_twice_as_much():
    for name, runs in third_program.tuned_estimates().items():
        released = RELEASED["tuned"][name]
        for now, then in zip(runs, released, strict=True):
            margin = SIGMAS * math.hypot(now["std_error"], then["std_error"])
            margin += now["bias"] + then["bias"]
            assert now["log_likelihood"] == pytest.approx(then["log_likelihood"], abs=margin)
        costs = [sum(run["cost"] for run in own) for own in (runs, released)]
        assert costs[0] <= 2 * costs[1], [run["design"] for run in (*runs, *released)]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds(name):
    assert_still_binds(third_program.signatures()[name], RELEASED["signatures"][name])


def test_checkpoints_still_open_and_runs_end_within_their_errors(tmp_path):
    for name in ("fit", "posterior"):
        shutil.copy(FOLDER / f"{name}-checkpoint.npz", tmp_path / name)
    fit, then = third_program.fit(checkpoint=tmp_path / "fit"), RELEASED["results"]
    before = then["fits"]["with priors"]
    error = before["std_errors"]["mu"]
    assert fit.params["mu"] == pytest.approx(before["params"]["mu"], abs=0.45 * error)
    post = third_program.posterior(checkpoint=tmp_path / "posterior")
    margin = SIGMAS * math.hypot(post.log_evidence_error, then["posterior"]["log_evidence_error"])
    assert post.log_evidence == pytest.approx(then["posterior"]["log_evidence"], abs=margin)


def test_the_commands_write_all_that_they_did():
    fit, check = map(program.command, third_program.COMMANDS.values())
    assert_kept(fit, RELEASED["commands"]["fit"], tolerance=1e-3)
    assert check["output"][0] == RELEASED["commands"]["predictive-check"]["output"][0]
