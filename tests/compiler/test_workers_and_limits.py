"""Other processes run the caller's model, and a long loop or a large request can be stopped."""

import importlib
import math
import multiprocessing
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest
from compiled_values import SINES, model
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf._cli.output import _inert
from multilevel_pf._support.memory import container_limits

EDITED = """
import dataclasses, math, multilevel_pf as mlpf
TAU2 = 0.2

@dataclasses.dataclass
class Settings:
    rate: float = 1.0

settings = Settings()

def density(y, x, p):
    return mlpf.densities.normal(y, x, TAU2)

def drift(x, p):
    return -settings.rate * math.sinh(x)
"""
LOOPING = """
import math, signal, sys, multilevel_pf as mlpf
signal.signal(signal.SIGINT, signal.default_int_handler)

def drift(x, p):
    total = 0.0
    while abs(x) > 2:  # for ever, but not near x0
        total = math.sin(total + x)
    return total - x

model = mlpf.Diffusion(
    drift=drift, diffusion=lambda x, p: 9.0, log_density=lambda y, x, p: 0.0, x0=0.0
)
mlpf.particle_filter(model, [0.0], level=0, particles=32)
print("compiled", flush=True)
mlpf.repeated_filter(model, [0.0] * 9, level=3, particles=999, repeats=4, workers=int(sys.argv[1]))
"""


def test_a_live_pool_runs_the_edited_model_and_compiles_it_once(tmp_path, monkeypatch):
    (tmp_path / "edited_model.py").write_text(EDITED)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited_model")
    own, found = model(drift=module.drift, log_density=module.density), []
    count = "len(__import__('multilevel_pf._compiler.compiling', fromlist='_')._by_digest)"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for module.TAU2 in (0.2, 2.0):
            there, here = (mlpf.estimate(own, SINES, seed=1, workers=w) for w in (pool, 1))
            assert there == here
            found.append(here.log_likelihood)
        assert pool.submit(eval, count).result() == 2
        drawn = model(
            drift=lambda x, p: -p.k * math.sinh(x),
            x0=lambda rng, n, p: rng.normal(0, 1 / math.sqrt(p.k), n),
            params={"k": 1.0},
        )
        arguments = drawn, SINES[:6], {"k": stats.norm(1, 0.7)}
        a, b = (mlpf.posterior(*arguments, seed=1, ess=100, workers=w) for w in (1, pool))
    assert found[0] > found[1] + 10
    assert a.log_evidence == b.log_evidence


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_loop_that_never_ends(workers):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", LOOPING, str(workers)], **pipes) as child:
        try:
            assert child.stdout.readline() == "compiled\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1].endswith("KeyboardInterrupt\n")
        finally:
            child.kill()


def test_max_work_counts_the_turns_of_a_long_loop():
    def drift(x, p):
        total = 0.0
        for k in range(10**5):
            total += math.sin(x + k) * 1e-6
        return total - p.k * x

    slow = model(drift=drift, params={"k": 1.0})
    for call in (mlpf.estimate, lambda *given, **options: mlpf.fit(*given, ["k"], **options)):
        with pytest.raises(ValueError, match="a long loop in the model has used up max_work"):
            call(slow, SINES, max_work=1e7)


def test_a_containers_limit_is_found_in_either_kind_of_control_group(tmp_path):
    files = {
        "proc/self/cgroup": "4:cpu,memory:/old\n3:pids:/other\n0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "5000\n",
        "sys/fs/cgroup/other/memory.max": "7\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "9000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert set(container_limits(tmp_path)) == {5000, 9000}


def test_a_cap_on_the_process_lowers_the_limit():
    code = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))\n"
    code += (
        "import multilevel_pf as m; m.particle_filter(m.models.ou(), [0], level=0, particles=9**9)"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "past the limit of 2.0 GiB" in ended.stderr


@pytest.mark.parametrize("text", ["=1+1", "a;=1+1", 'a;"@b', " +x", "a; -b;=c"])
def test_text_stays_text_wherever_a_spreadsheet_splits_it(text):
    assert not any(cell.strip(' "')[0] in "=+-@" for cell in _inert(text).split(";"))
    assert _inert(text).replace("'", "") == text


def test_a_panel_whose_filters_would_not_fit_is_refused_before_they_run(monkeypatch):
    monkeypatch.setattr("multilevel_pf._support.memory.memory_limit", lambda: 2**22)
    with pytest.raises(ValueError, match="filters for 200 units need"):
        mlpf.estimate(mlpf.models.nlm(), {k: [0.1, 0.2] for k in range(200)}, seed=1)
