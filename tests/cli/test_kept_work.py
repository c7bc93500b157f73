"""Finished work outlives a full disk and an impatient user."""

import errno
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from commands import run, succeed
from scipy import stats

import multilevel_pf as mlpf

FIT = "fit data.csv --model ou --free mu --free sigma=0:"


def fill_the_disk(monkeypatch, after=0):
    """So many more files can be finished."""
    replace, left = os.replace, iter(range(after))

    def failing(source, target):
        if Path(target).suffix != ".o" and next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)


def test_a_checkpoint_that_falls_behind_does_not_cost_the_fit(y, monkeypatch):
    expected = mlpf.fit(mlpf.models.ou(), y, ["mu"], seed=1).params
    fill_the_disk(monkeypatch, after=1)
    with pytest.warns(mlpf.DoubtWarning, match=r"checkpoint run\.npz is behind.*No space"):
        found = mlpf.fit(mlpf.models.ou(), y, ["mu"], seed=1, checkpoint="run.npz")
    assert found.params == expected
    with pytest.raises(OSError, match=r"No space.*other\.npz"):
        mlpf.fit(mlpf.models.ou(), y, ["mu"], checkpoint="other.npz")


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} --output result.json",
        "posterior data.csv --model ou --prior mu=norm(0,1) --output result.csv",
        "smooth data.csv --model ou --output result.csv",
    ],
)
def test_a_result_that_cannot_be_saved_is_printed(line, monkeypatch):
    succeed(line)
    (saved := Path(line.split()[-1])).rename("first")
    fill_the_disk(monkeypatch)
    status, out, err = run(line)
    assert (status, out, saved.exists()) == (2, Path("first").read_text(), False)
    assert f"cannot write {saved}: No space" in err


def test_a_plot_that_cannot_be_saved_does_not_cost_the_table(monkeypatch):
    expected = succeed("smooth data.csv --model ou").out
    fill_the_disk(monkeypatch)
    assert run("smooth data.csv --model ou --plot states.png")[:2] == (2, expected)


def test_an_interrupted_profile_keeps_the_fit_and_the_intervals_so_far(monkeypatch):
    def interval(self, name):
        if name == "sigma":
            raise KeyboardInterrupt
        return -1.0, 1.0

    def leave(status):
        raise SystemExit(status)

    monkeypatch.setattr(mlpf.Fit, "interval", interval)
    monkeypatch.setattr(os, "_exit", leave)
    assert run(f"{FIT} --profile --output fit.json").status == 130
    saved = json.loads(Path("fit.json").read_text())
    assert saved["converged"]
    assert saved["intervals"] == {"mu": [-1, 1], "sigma": [None, None]}


@pytest.mark.skipif(not hasattr(stats, "exp"), reason="SciPy's newer distributions")
def test_results_pickle_with_priors_that_pickle_alone_refuses(y):
    priors = {"sigma": stats.exp(stats.Normal(mu=-1, sigma=0.5))}
    found = mlpf.posterior(mlpf.models.ou(), y, priors, seed=1)
    assert pickle.loads(pickle.dumps(found)).draws.equals(found.draws)
    best = mlpf.fit(mlpf.models.ou(), y, {"sigma": (0, None)}, priors=priors, seed=1)
    assert pickle.loads(pickle.dumps(best)).interval("sigma") == best.interval("sigma")


def test_the_size_check_counts_the_paths_that_particles_really_keep(monkeypatch):
    model, y, times = mlpf.models.nlm(), np.sin(np.arange(50)), np.linspace(0, 25, 200)
    kept = len(mlpf.smooth(model, y, times=times, draws=500, seed=1).paths)
    assert kept > 1000
    monkeypatch.setattr("multilevel_pf._support.memory.memory_limit", lambda: 24 * 250 * 800)
    with pytest.raises(ValueError, match=r"draws of .* need.*memory"):
        mlpf.smooth(model, y, times=times, draws=500, seed=1)
