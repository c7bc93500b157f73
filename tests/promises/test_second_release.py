"""What the second release stored still opens and works, and its program still runs."""

import json
import math
import pickle
import pickletools
import shutil
import subprocess
import sys

import pytest
from promises import program, second_program
from promises.kept import STORED, assert_kept, assert_still_binds
from statistical import SIGMAS

import multilevel_pf as mlpf
from multilevel_pf import _stored

FOLDER = STORED / "second"
RELEASED = json.loads((FOLDER / "values.json").read_text("utf-8"))


def released_results():
    return pickle.loads((FOLDER / "results.pickle").read_bytes())


@pytest.fixture(params=["as stored", "stored again"])
def results(request):
    found = released_results()
    return found if request.param == "as stored" else pickle.loads(pickle.dumps(found))


def test_every_result_opens_whole_and_prints(results):
    assert_kept(second_program.public_values(results), RELEASED["results"])
    assert repr(results) == repr(released_results())


def test_they_open_in_a_process_that_has_imported_nothing():
    program = f"import pickle; pickle.load(open({str(FOLDER / 'results.pickle')!r}, 'rb'))"
    subprocess.run([sys.executable, "-c", program], cwd=STORED.parents[1], check=True)


def test_a_stored_fit_still_gives_intervals_states_and_ranks(results):
    fits, data = results["fits"], results["data"]
    assert list(fits["ou"].interval("mu")) == RELEASED["interval"]
    for fit, name in ((fits["ou"], "mu"), (fits["panel"], "mu")):
        low, high = fit.interval(name, 0.6827)
        assert (high - low) / 2 == pytest.approx(fit.std_errors[name], rel=0.15)
    low, high = fits["stock"].interval("size[0]")
    assert low < fits["stock"].params["size"][0] < high
    assert mlpf.smooth(fits["stock"], data, draws=50, seed=1).mean.shape == (len(data), 2)
    assert len(mlpf.compare({"then": fits["ou"], "now": second_program.fit()})) == 2


def test_a_stored_fit_measures_its_covariance_again(results):
    fit = results["fits"]["ou"]
    found = fit.derived(lambda p: 2 * p.mu)
    assert found.std_error == pytest.approx(2 * fit.std_errors["mu"], rel=0.15)
    assert not fit.covariance.isna().any(axis=None)
    assert results["posterior"].derived(lambda p: p.mu).std_error > 0
    for paths in results["paths"].values():
        assert paths.plot() is not None
        with pytest.raises(ValueError, match="earlier release"):
            paths.derived(lambda x, p: x)


def test_a_stored_posterior_and_stored_paths_still_work(results):
    post = results["posterior"]
    far = mlpf.forecast(post, second_program.Y, [40.0], seed=1)
    assert far.mean == pytest.approx(post.draws["mu"].mean(), abs=SIGMAS * far.paths.std() / 30)
    for paths in results["paths"].values():
        assert (paths.quantile(0.05) <= paths.quantile(0.95)).all()


def test_a_result_now_pickles_as_plain_data_with_a_version():
    ou, y = mlpf.models.ou(), second_program.Y
    found = released_results() | {"exact": mlpf.smooth(ou, y), "run": mlpf.estimate(ou, y)}
    del found["filter"]
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(found)) if type(word) is str}
    modules = {word.partition(".")[2] for word in words if word.startswith("multilevel_pf.")}
    assert modules == {"_stored", "_model.diffusion", "_data.data", "models"}
    with pytest.raises(ValueError, match="upgrade multilevel-pf"):
        _stored.restored(_stored.FORMAT + 1, {})


def test_seeded_runs_are_the_same_draw_for_draw():
    assert_kept(second_program.seeded_runs(), RELEASED["seeded"])


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds(name):
    assert_still_binds(second_program.signatures()[name], RELEASED["signatures"][name])


def test_checkpoints_still_open_and_runs_end_within_their_errors(tmp_path):
    for name in ("fit", "posterior"):
        shutil.copy(FOLDER / f"{name}-checkpoint.npz", tmp_path / name)
    fit, then = second_program.fit(checkpoint=tmp_path / "fit"), RELEASED["results"]
    error = then["fits"]["ou"]["std_errors"]["mu"]
    assert fit.params["mu"] == pytest.approx(then["fits"]["ou"]["params"]["mu"], abs=0.45 * error)
    post = second_program.posterior(checkpoint=tmp_path / "posterior")
    margin = SIGMAS * math.hypot(post.log_evidence_error, then["posterior"]["log_evidence_error"])
    assert post.log_evidence == pytest.approx(then["posterior"]["log_evidence"], abs=margin)


def test_the_commands_read_their_old_json_and_write_all_its_keys():
    for name, line in second_program.COMMANDS.items():
        stored = json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
        assert stored.keys() <= program.command(line)["output"].keys()
    found = program.command(f"loglik data.csv --model ou --params {FOLDER / 'fit.json'} --json")
    stored = json.loads((FOLDER / "fit.json").read_text("utf-8"))
    margin = SIGMAS * stored["log_likelihood_error"]
    assert found["output"]["log_likelihood"] == pytest.approx(stored["log_likelihood"], abs=margin)
    assert found["output"]["format"] == 1
