"""The README's account of the replication, which the workflow writes."""

import re
from pathlib import Path

from ..analysis.table_files import write_text

_SECTION = re.compile(r"(<!-- Copied from [^>]*-->\n).*?(<!-- End of the copy)", re.DOTALL)


def update_readme(finding: str, readme: str, output: str) -> str:
    """Write the README, with the text of the file `finding`, to `output`.

    The README itself can be no rule's output, since Snakemake would delete it first. It is replaced
    here if it lies in the working directory.
    """
    copied = Path(finding).read_text(encoding="utf-8").strip()
    before = Path(readme).read_text(encoding="utf-8")
    after, found = _SECTION.subn(lambda match: f"{match[1]}\n{copied}\n\n{match[2]}", before)
    if not found:
        raise ValueError(f"{readme} has lost the comments that mark the copy of the finding")
    if after != before and Path(readme).resolve().parent == Path.cwd().resolve():
        write_text(readme, after)
    write_text(output, after)
    return "unchanged" if after == before else f"updated {readme}"
