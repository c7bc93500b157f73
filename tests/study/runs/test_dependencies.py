from multilevel_pf.study.runs.dependencies import PACKAGE, imported_files


def test_every_form_of_import_is_followed(tmp_path):
    package = tmp_path / "pack"
    files = {
        "__init__.py": "from . import unused",
        "unused.py": "",
        "sub/start.py": "import os, pack.a\nfrom .. import b\nfrom .c import name",
        "sub/c.py": "def name():\n    from pack.folder import thing",
        "a.py": "from pack import b",
        "b.py": "from . import a",
        "folder/__init__.py": "from .inner import thing",
        "folder/inner.py": "",
    }
    for name, text in files.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    found = {
        p.relative_to(package).as_posix() for p in imported_files("sub/start.py", package=package)
    }
    assert found == set(files) - {"__init__.py", "unused.py"}


def test_a_simulation_depends_on_the_kernels_and_on_no_analysis():
    found = set(imported_files("study/runs/batches.py"))
    assert {PACKAGE / "models.py", *PACKAGE.glob("kernels/*.py")} <= found
    assert not found & {
        PACKAGE / name for name in ("__init__.py", "_exact/grid.py", "study/design/plan.py")
    }
    assert not [path for path in found if "matplotlib import" in path.read_text()]
