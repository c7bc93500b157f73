import os

import pytest

from multilevel_pf._model.loading import load_model

SOURCE = """\
import multilevel_pf as mlpf

model = mlpf.Diffusion(
    drift=lambda x, p: -1.0 * x,
    diffusion=lambda x, p: p.sigma,
    log_density=lambda y, x, p: -((y - x) ** 2),
    x0=0.0,
    params={"sigma": 0.5},
)

def wider():
    return model.with_params(sigma=2.0)
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "my models" / "v1.py"
    path.parent.mkdir()
    path.write_text(SOURCE)
    return path


def test_a_built_in_model_takes_settings():
    model = load_model("OU", {"sigma": 0.25, "x0": 1.0, "interval": 2.0})
    assert (model.params["sigma"], model.x0, model.interval) == (0.25, 1.0, 2.0)


@pytest.mark.parametrize(("suffix", "sigma"), [("", 0.5), (":model", 0.5), (":wider", 2.0)])
def test_a_file_gives_a_model_or_a_function_that_makes_one(file, suffix, sigma):
    assert load_model(f"{file}{suffix}").params == {"sigma": sigma}


def test_an_edit_that_keeps_size_and_date_is_seen(file):
    before = load_model(str(file))
    stamp = file.stat().st_mtime_ns
    file.write_text(SOURCE.replace("-1.0", "-3.0"))
    os.utime(file, ns=(stamp, stamp))
    assert (before.drift(1.0, None), load_model(str(file)).drift(1.0, None)) == (-1.0, -3.0)


def test_a_file_imports_its_neighbour_and_prints_to_standard_error(file, capsys):
    other = file.with_name("other.py")
    other.write_text("from v1 import wider\nprint('loading')\nmodel = wider()\n", "utf-8-sig")
    assert load_model(str(other)).params == {"sigma": 2.0}
    assert capsys.readouterr() == ("", "loading\n")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\nmodel = (\n", r"v1.py, line 2: SyntaxError"),
        ("x = 1\n\nmodel = 1 / 0\n", r"v1.py, line 3: ZeroDivisionError"),
        ("raise SystemExit(0)\n", r"line 1: SystemExit"),
        ("model = 3\n", "must be a Diffusion, not int"),
        ("def model(a): ...\n", "missing 1 required positional argument"),
        (SOURCE.replace("model", "mine"), "defines no 'model'; its models are: mine"),
        (SOURCE.replace("x0=0.0", "x0='a'"), r"line 3: .*x0"),
    ],
)
def test_a_fault_in_the_file_is_named(file, source, message):
    file.write_text(source)
    with pytest.raises(ValueError, match=message):
        load_model(str(file))


@pytest.mark.parametrize(
    ("spec", "settings", "message"),
    [
        ("oh", {}, "unknown model 'oh'; give one of ou, gbm, langevin, nlm"),
        ("absent.py:model", {}, "cannot read the model file absent.py"),
        ("ou", {"sgima": 1.0}, "unknown parameter 'sgima'"),
        ("ou", {"tau2": -1.0}, "variance tau2"),
    ],
)
def test_a_bad_request_is_named(spec, settings, message):
    with pytest.raises(ValueError, match=message):
        load_model(spec, settings)
