"""Executing the article's notebook into a Markdown file and a self-contained HTML page."""

import base64
import html
import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext  # type: ignore[import-untyped]
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from markdown_it import MarkdownIt
from nbclient import NotebookClient

from ..analysis.table_files import write_text
from ..analysis.verdicts import Verdict

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
{body}</body>
</html>
"""


def build_article(
    source: str | Path,
    style: str | Path,
    *,
    markdown: str | Path,
    page: str | Path,
    parameters: dict[str, object],
) -> None:
    """`parameters` replace the variables of the notebook's cell that is tagged "parameters"."""
    folder = Path(markdown).parent
    relative = {
        name: Path(os.path.relpath(value, folder)).as_posix() if isinstance(value, Path) else value
        for name, value in parameters.items()
    }
    text = execute(source, folder, relative)
    write_text(markdown, text)
    write_text(page, to_html(text, folder, Path(style).read_text(encoding="utf-8")))


def execute(source: str | Path, folder: Path, parameters: dict[str, object]) -> str:
    """The notebook's text cells and the Markdown that its code displays, without the code."""
    notebook = jupytext.read(source)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source += "".join(f"\n{name} = {value!r}" for name, value in parameters.items())
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as sockets:
        # With no folders to search, the kernel is this interpreter and not one of the user's.
        own = KernelSpecManager(kernel_dirs=[])
        manager = AsyncKernelManager(kernel_spec_manager=own, transport="ipc", ip=f"{sockets}/k")
        NotebookClient(notebook, km=manager).execute(cwd=str(folder), cleanup_kc=True)

    blocks = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        for output in cell.get("outputs", ()):
            blocks.append(output.get("data", {}).get("text/markdown", ""))
    return "\n\n".join(block.strip() for block in blocks if block.strip()) + "\n"


def to_html(text: str, folder: Path, style: str) -> str:
    """Images, which are relative to `folder`, are embedded."""
    parser = MarkdownIt("commonmark").enable("table")
    tokens = parser.parse(text)
    for image in (child for token in tokens for child in token.children or ()):
        if image.type == "image":
            encoded = base64.b64encode((folder / str(image.attrs["src"])).read_bytes()).decode()
            image.attrs["src"] = f"data:image/png;base64,{encoded}"
    body = parser.renderer.render(tokens, parser.options, {})
    for verdict in Verdict:
        body = body.replace(
            f"<strong>{verdict}</strong>",
            f'<strong class="{verdict.name.lower()}">{verdict}</strong>',
        )
    heading = re.search(r"^# (.*)", text, re.MULTILINE)
    return _PAGE.format(title=html.escape(heading[1] if heading else ""), style=style, body=body)
