"""Which source files a rule depends on, read from their import statements."""

import ast
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2]


def imported_files(*modules: str, package: Path = PACKAGE) -> list[Path]:
    """`modules`, given as paths within the package, and all that they import from it."""
    found: set[Path] = set()
    pending = [package / module for module in modules]
    while pending:
        path = pending.pop()
        if path not in found:
            found.add(path)
            pending += _direct_imports(path, package)
    return sorted(found)


@cache
def _direct_imports(path: Path, package: Path) -> tuple[Path, ...]:
    # Kernels are also compiled from their source text, which no import statement shows.
    kernels = package / "kernels"
    files = list(kernels.rglob("*.py")) if path.is_relative_to(kernels) else []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            for alias in node.names:
                files += _module_file(package.parent.joinpath(*alias.name.split(".")))
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1] if node.level else package.parent
            module = base.joinpath(*(node.module or "").split("."))
            for alias in node.names:
                files += _module_file(module / alias.name) or _module_file(module)
    return tuple(file for file in files if file.is_relative_to(package))


def _module_file(module: Path) -> list[Path]:
    return [file for file in (module.with_suffix(".py"), module / "__init__.py") if file.is_file()]
