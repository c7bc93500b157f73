"""Budgets, checkpoints and workers."""

import json
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from compiled_values import SINES, model
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf._support import progress

LINEAR = model(drift=lambda x, p: p.mu - x, params={"mu": 0.5})
MODEL = replace(LINEAR, log_density=lambda y, x, p: mlpf.densities.student_t(y, x, 0.4, 4.0))
EFFECTS = replace(
    LINEAR,
    drift=lambda x, p: (p.mu - x[1] * x[0], 0.0),
    diffusion=lambda x, p: (0.5, 0.0),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x[0], 0.2),
    x0=lambda rng, n, p: np.column_stack([np.zeros(n), rng.lognormal(0.0, 0.5, n)]),
)
CALLS = {
    "fit": lambda diffusion=MODEL, y=SINES, **options: mlpf.fit(diffusion, y, ["mu"], **options),
    "posterior": lambda diffusion=MODEL, y=SINES, **options: mlpf.posterior(
        diffusion,
        y,
        {"mu": stats.norm()},
        **({"ess": 100} if diffusion is EFFECTS else {}) | options,
    ),
}


def steps_and_result(call, **options):
    steps = []
    with progress.watch(steps.append):
        result = call(**options)
    return sum(steps), repr(result)


@pytest.mark.parametrize("diffusion", [MODEL, EFFECTS], ids=["particles", "effects"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_killed_run_resumes_to_the_same_result(call, diffusion, tmp_path):
    call = partial(call, diffusion)
    path, (whole, expected), steps = tmp_path / "run.npz", steps_and_result(call, seed=1), []

    def kill(count):
        steps.append(count)
        if sum(steps) > 0.6 * whole:
            raise KeyboardInterrupt

    with progress.watch(kill), pytest.raises(KeyboardInterrupt):
        call(seed=1, checkpoint=path)
    rest, result = steps_and_result(call, checkpoint=path)  # the file knows the seed
    assert result == expected
    assert rest < whole
    assert steps_and_result(call, checkpoint=path)[0] < 0.3 * whole


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_max_work_ends_a_run_with_what_it_has(call):
    with pytest.warns(mlpf.DoubtWarning, match="unfinished"):
        result = call(seed=1, max_work=8e6)
    assert not result.finished
    assert not getattr(result, "converged", False)
    assert "unfinished" in repr(result)
    assert abs(result.summary().iloc[0, 0]) < 0.4
    assert np.isnan(list(getattr(result, "std_errors", {}).values())).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": SINES[::-1]}, "other data"),
        ({"y": mlpf.Data(SINES, covariates={"u": 1.0})}, "other data"),
        ({"diffusion": replace(MODEL, diffusion=lambda x, p: 0.501)}, "another model"),
        ({"diffusion": replace(MODEL, drift=lambda x, p: p.mu - min(x, 1e9))}, "another model"),
        ({"diffusion": replace(MODEL, x0=1e-12)}, "another model"),
        ({"diffusion": replace(MODEL, x0=lambda rng, n, p: np.zeros(n))}, "another model"),
        ({"diffusion": MODEL.with_params(mu=0.4)}, "other model parameters"),
        ({"level": 2}, "other arguments"),
        ({"seed": 2}, "another seed"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_left_alone(changes, cause, tmp_path):
    path = tmp_path / "run.npz"
    CALLS["fit"](seed=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        CALLS["fit"](**{"seed": 1, "checkpoint": path} | changes)
    assert path.read_bytes() == before


def test_other_files_and_later_formats_are_refused(tmp_path):
    path = tmp_path / "run.npz"
    path.write_text("precious")
    with pytest.raises(ValueError, match="not a checkpoint"):
        CALLS["fit"](checkpoint=path)
    np.savez(path, header=json.dumps({"format": 3}), values=[])
    with pytest.raises(ValueError, match="format 3"):
        CALLS["fit"](checkpoint=path)


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes(Path(__file__).with_name("checkpoint-format-1.npz").read_bytes())
    with pytest.raises(ValueError, match="another model"):
        CALLS["fit"](seed=1, checkpoint=path)
    stored = len(np.load(path)["values"])
    for _ in range(2):  # the second time, it has format 2
        assert CALLS["fit"](LINEAR, seed=1, checkpoint=path).converged
    assert len(np.load(path)["values"]) > stored > 0


def test_a_model_that_is_only_written_otherwise_keeps_its_checkpoint(tmp_path):
    def drift(state, parameters):
        pull = parameters.mu - state
        return pull

    first = CALLS["fit"](seed=1, checkpoint=tmp_path / "run.npz")
    again = CALLS["fit"](replace(MODEL, drift=drift), checkpoint=tmp_path / "run.npz")
    assert again.params == first.params


def test_threads_and_a_dask_cluster_of_processes_give_the_same_results():
    from distributed import Client

    def results(workers):
        found = mlpf.estimate(MODEL, SINES, seed=1, workers=workers)
        calls = product(CALLS.values(), (LINEAR, MODEL, EFFECTS))
        return [found, *(repr(call(own, seed=1, workers=workers)) for call, own in calls)]

    with Client(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    ) as client:
        assert results(client.get_executor()) == results(3) == results(1)
