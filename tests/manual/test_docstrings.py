"""Every public name explains its arguments and its result, with an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import multilevel_pf as mlpf

MODULES = {"models": mlpf.models, "densities": mlpf.densities, "distributions": mlpf.distributions}
NAMES = sorted(set(mlpf.__all__) - {"Diffusion"})  # which is another name for Model
PUBLIC = {name: getattr(mlpf, name) for name in NAMES if name not in MODULES} | {
    f"{home}.{name}": getattr(module, name)
    for home, module in MODULES.items()
    for name in module.__all__
}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)} | {
    f"{name}.{method}": each
    for name, owner in PUBLIC.items()
    for method, each in vars(owner).items()
    if inspect.isfunction(each) and not method.startswith("_") and "distributions" not in name
}


def explained(documented):
    """The arguments that a docstring lists, with those of the function that it refers to."""
    text = inspect.getdoc(documented)
    names = set(re.findall(r"^    \**(\w+): ", text, re.MULTILINE))
    for other in re.findall(r"arguments\s+are\s+those\s+of\s+`(\w+)`", text):
        names |= explained(PUBLIC[other])
    return names


@pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name):
    tests = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"mlpf": mlpf})
    assert any(test.examples for test in tests if test.name == name)
    failures = sum(doctest.DocTestRunner(verbose=False).run(test).failed for test in tests)
    pyplot.close("all")
    assert failures == 0


@pytest.mark.parametrize("name", [*FUNCTIONS, "Data", "Model", "MultilevelFilter"])
def test_the_arguments_and_the_result_are_explained(name):
    documented = (FUNCTIONS | PUBLIC)[name]
    signature = inspect.signature(documented)
    arguments = set(signature.parameters) - {"self"}
    assert arguments <= explained(documented)
    if arguments and name in FUNCTIONS and signature.return_annotation is not None:
        assert "Returns:" in documented.__doc__


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: multilevel_pf\.(\w+)", page, re.M)) == NAMES
