"""pyproject.toml names the dependencies, requirements.txt pins them, and the rest refer to it."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from multilevel_pf.study.runs.conda import write_standalone_environment

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = [Requirement(line) for line in (ROOT / "requirements.txt").read_text().splitlines()]


def names(requirements):
    return {canonicalize_name(Requirement(text).name) for text in requirements}


def imported_distributions(files):
    modules = set()
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_bytes()))):
        if isinstance(node, ast.Import):
            modules |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.add(node.module.partition(".")[0])
    distributions = packages_distributions()
    modules -= {*sys.stdlib_module_names, "multilevel_pf"}
    return {canonicalize_name(distributions[module][0]) for module in modules}


def test_pins_are_exact_and_name_no_address():
    for pin in PINS:
        assert (pin.url, [part.operator for part in pin.specifier]) == (None, ["=="]), pin


def test_every_dependency_has_a_pin_that_satisfies_it():
    versions = {pin.name: next(iter(pin.specifier)).version for pin in PINS}
    for group in [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]:
        for wanted in map(Requirement, group):
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier


def test_conda_users_get_the_same_pins():
    python, pip, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.startswith(f"python{PROJECT['requires-python']},<")
    assert pip == "pip"
    assert from_pip == {"pip": ["-r requirements.txt", "-e ."]}


def test_the_rules_environment_needs_no_file_beside_it(tmp_path):
    path = Path(write_standalone_environment(ROOT, tmp_path / "environment.yaml"))
    written = path.stat().st_mtime_ns
    python, pip, from_pip = yaml.safe_load(path.read_text())["dependencies"]
    shipped = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert [python, pip] == shipped[:2]
    assert [Requirement(line) for line in from_pip["pip"]] == PINS
    write_standalone_environment(ROOT, path)
    assert path.stat().st_mtime_ns == written


def test_the_library_requires_what_it_imports_and_the_study_the_rest():
    files = set((ROOT / "src").rglob("*.py"))
    study = set((ROOT / "src/multilevel_pf/study").rglob("*.py"))
    required = names(PROJECT["dependencies"])
    assert imported_distributions(files - study) == required | {"arviz"}  # the optional extra
    assert "snakemake" not in required
    workflow = names(PROJECT["optional-dependencies"]["workflow"])
    assert imported_distributions(study) <= required | workflow


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]
