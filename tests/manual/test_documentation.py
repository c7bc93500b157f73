"""The snippets of the README, the docs, the examples and `--help` must run.

A page's `python` blocks share a namespace, and one whose first line is `# NAME.py` is saved as that
file too. In its other blocks, each line that starts with `mlpf` is run. All this happens in order,
in a folder with a copy of examples/ and a data.csv of 100 observations of OU in a column `y`.
"""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, result_of, succeed
from matplotlib import pyplot
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf._cli.parser import _COMMANDS
from multilevel_pf._model.loading import load_model
from multilevel_pf._states.paths import sample_path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^ *(?:\$ )?mlpf (.*?)(?: +> +(\S+))?(?: +#.*)?$", re.MULTILINE)


def snippets(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [(kind, text) for kind, text in blocks if kind == "python" or COMMAND.search(text)]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if snippets(page)]
EXAMPLES = [
    path for path in sorted(ROOT.glob("examples/*.py")) if COMMAND.search(path.read_text("utf-8"))
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    y = sample_path(mlpf.models.ou(), 100, level=None, seed=1).observations
    np.savetxt("data.csv", y, header="y", comments="")
    yield
    pyplot.close("all")


def run_commands(text):
    commands = COMMAND.findall(text.replace("\\\n", " "))
    assert commands
    for line, redirection in commands:
        outcome = succeed(line)
        if redirection:
            Path(redirection).write_text(outcome.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_snippets_run(page):
    namespace = {"__name__": "__main__"}
    for kind, text in snippets(page):
        if kind != "python":
            run_commands(text)
            continue
        if named := re.match(r"# (\w+\.py)\b", text):
            Path(named[1]).write_text(text, "utf-8")
        exec(compile(text, f"a snippet of {page.name}", "exec"), namespace)


@pytest.mark.parametrize("command", ["", *_COMMANDS])
def test_help_shows_an_example_that_runs_and_only_documented_options(command):
    text = succeed(f"{command} --help").out
    run_commands(text.partition("\nexample:\n")[2])
    manual = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert set(re.findall(r"--[a-z][\w-]*", text)) <= set(re.findall(r"--[a-z][\w-]*", manual))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_examples_own_commands_run(example):
    run_commands(example.read_text("utf-8"))


def test_the_cir_example_matches_a_filter_on_its_exact_transition():
    """CIR's transition is a scaled non-central chi-square, so a grid gives its likelihood."""
    model, y = load_model("examples/cir.py"), np.loadtxt("examples/cir.csv", skiprows=1)
    kappa, mean, sigma, exposure = model.params.values()
    x, width = np.linspace(0.01, 7.99, 400, retstep=True)
    decay = np.exp(-kappa * model.interval)
    scale, freedom = sigma**2 * (1 - decay) / (4 * kappa), 4 * kappa * mean / sigma**2
    transition = width * stats.ncx2.pdf(x, freedom, x[:, None] * decay / scale, scale=scale)
    mass, exact = width * stats.gamma.pdf(x, freedom / 2, scale=2 * mean / freedom), 0.0
    for count in y:
        mass = mass @ transition * stats.poisson.pmf(count, exposure * x)
        exact += np.log(mass.sum())
        mass /= mass.sum()
    found = result_of("loglik examples/cir.csv --model examples/cir.py --rmse 0.03 --seed 1")
    assert found["log_likelihood"] == pytest.approx(exact, abs=4 * 0.03)
