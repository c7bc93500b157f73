"""The conda environment that the rules name."""

from pathlib import Path

import yaml

from ..._support.files import atomic_write


def write_standalone_environment(root: Path, target: Path) -> str:
    """environment.yml with the pins of requirements.txt written out. Returns its path.

    Snakemake copies the YAML alone into .snakemake/conda/, where a relative path leads nowhere, and
    rebuilds the environment only when that text changes. Jobs find this package on PYTHONPATH.
    """
    environment = yaml.safe_load((root / "environment.yml").read_text(encoding="utf-8"))
    pins = (root / "requirements.txt").read_text(encoding="utf-8").splitlines()
    from_conda = [entry for entry in environment["dependencies"] if isinstance(entry, str)]
    standalone = {"channels": environment["channels"], "dependencies": [*from_conda, {"pip": pins}]}
    text = yaml.safe_dump(standalone, width=1000)
    if not target.exists() or target.read_text(encoding="utf-8") != text:
        with atomic_write(target) as temporary:
            temporary.write_text(text, encoding="utf-8")
    return str(target.resolve())
