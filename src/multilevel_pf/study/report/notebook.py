"""A jupytext notebook of prose, turned into Markdown.

A text cell is a Jinja template over the variables of the code cells before it. A code cell that
sets `claims`, a dictionary from words of the preceding text cell to whether the results bear them
out, stops the build if one is false, or if those words are no longer there.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import jupytext  # type: ignore[import-untyped]
from jinja2 import Environment, StrictUndefined


class UnsupportedClaimError(ValueError):
    """The text says something that the results do not."""


def execute(source: str | Path, variables: Mapping[str, object]) -> str:
    """The notebook's text, without its code, which starts with these `variables`."""
    templates, namespace = Environment(undefined=StrictUndefined), dict(variables)
    texts, faults = [""], list[str]()
    for index, cell in enumerate(jupytext.read(source).cells, start=1):
        if cell.cell_type == "markdown":
            texts.append(templates.from_string(cell.source).render(namespace).strip())
        elif cell.cell_type == "code":
            exec(compile(cell.source, f"{source}, cell {index}", "exec"), namespace)
            claims = namespace.pop("claims", {})
            assert isinstance(claims, dict)
            faults += _faults(texts[-1], claims)
    if faults:
        raise UnsupportedClaimError("\n".join([f"{source} needs rewriting:", *faults]))
    text = "\n\n".join(filter(None, texts)) + "\n"
    return text.replace("\n\n\n", "\n\n")


def _faults(text: str, claims: dict[str, object]) -> Iterator[str]:
    for words, holds in claims.items():
        if words not in " ".join(text.split()):
            yield f'- "{words}" is checked, but the text before the check does not say it'
        elif not holds:
            yield f'- "{words}" does not follow from the results'
