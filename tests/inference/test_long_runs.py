"""Budgets, checkpoints and workers."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from compiled_values import SINES, model
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf._support import progress

MODEL = model(drift=lambda x, p: p.mu - x, params={"mu": 0.5})
CALLS = {
    "fit": lambda diffusion=MODEL, y=SINES, **options: mlpf.fit(diffusion, y, ["mu"], **options),
    "posterior": lambda diffusion=MODEL, y=SINES, **options: mlpf.posterior(
        diffusion, y, {"mu": stats.norm()}, **options
    ),
}


def steps_and_result(call, **options):
    steps = []
    with progress.watch(steps.append):
        result = call(**options)
    return sum(steps), repr(result)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_killed_run_resumes_to_the_same_result(call, tmp_path):
    path, (whole, expected), steps = tmp_path / "run.npz", steps_and_result(call, seed=1), []

    def kill(count):
        steps.append(count)
        if sum(steps) > 0.6 * whole:
            raise KeyboardInterrupt

    with progress.watch(kill), pytest.raises(KeyboardInterrupt):
        call(seed=1, checkpoint=path)
    rest, result = steps_and_result(call, checkpoint=path)  # the file knows the seed
    assert result == expected
    assert rest < 0.75 * whole


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_max_work_ends_a_run_with_what_it_has(call):
    whole, _ = steps_and_result(call, seed=1)
    with pytest.warns(mlpf.DoubtWarning, match="unfinished"):
        result = call(seed=1, max_work=2 * whole)
    assert not result.finished
    assert not getattr(result, "converged", False)
    assert "unfinished" in repr(result)
    assert abs(result.summary().iloc[0, 0]) < 0.4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": SINES[::-1]}, "other data"),
        ({"y": mlpf.Data(SINES, covariates={"u": 1.0})}, "other data"),
        ({"diffusion": replace(MODEL, diffusion=lambda x, p: 0.501)}, "another model"),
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
    np.savez(path, header=json.dumps({"format": 2}), values=[])
    with pytest.raises(ValueError, match="format 2"):
        CALLS["fit"](checkpoint=path)


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes(Path(__file__).with_name("checkpoint-format-1.npz").read_bytes())
    assert CALLS["fit"](seed=1, checkpoint=path).converged


def test_threads_and_a_dask_cluster_of_processes_give_the_same_results():
    from distributed import Client

    def results(workers):
        found = mlpf.estimate(MODEL, SINES, seed=1, workers=workers)
        return [found, *(repr(call(seed=1, workers=workers)) for call in CALLS.values())]

    with Client(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    ) as client:
        assert results(client.get_executor()) == results(3) == results(1)
