"""A Markdown document as one self-contained HTML page."""

import base64
import html
import re
from pathlib import Path

from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin

from ..analysis.table_files import write_text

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


def write_page(markdown: str, style: str, output: str) -> str:
    """Images are embedded, and a link to a Markdown file beside this one leads to its page."""
    text = Path(markdown).read_text(encoding="utf-8")
    parser = MarkdownIt("commonmark").enable("table").use(anchors_plugin, max_level=3)
    tokens = parser.parse(text)
    for child in (child for token in tokens for child in token.children or ()):
        if child.type == "image":
            image = (Path(markdown).parent / str(child.attrs["src"])).read_bytes()
            child.attrs["src"] = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        elif child.type == "link_open":
            child.attrs["href"] = re.sub(r"^(\w+)\.md\b", r"\1.html", str(child.attrs["href"]))
    body = parser.renderer.render(tokens, parser.options, {})
    body = re.sub(r"<strong>(agrees|differs|too uncertain)<", _verdict_class, body)
    heading = re.search(r"^# (.*)", text, re.MULTILINE)
    title, css = html.escape(heading[1] if heading else ""), Path(style).read_text(encoding="utf-8")
    write_text(output, _PAGE.format(title=title, style=css, body=body))
    return f"wrote {output}"


def _verdict_class(match: re.Match[str]) -> str:
    return f'<strong class="{match[1].split()[-1]}">{match[1]}<'
