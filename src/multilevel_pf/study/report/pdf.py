"""A Markdown document as a PDF, set by Typst. The same input gives the same bytes anywhere."""

import json
import re
import shutil
import tempfile
from pathlib import Path

import typst
import yaml
from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

from ..._support.files import atomic_write

# Each Markdown element as a Typst expression, around that of its content.
_WRAPPERS = {
    "root": "{}",
    "inline": "{}",
    "paragraph": "({} + parbreak())",
    "strong": "strong({})",
    "em": "emph({})",
    "list_item": "{}",
    "th": "{}",
    "td": "{}",
}
_LISTS = {"bullet_list": "list", "ordered_list": "enum"}
_SCRIPTS = {"<sub>": "(sub([]", "<sup>": "(super([]"}


def write_pdf(markdown: str, template: str, metadata: str, output: str) -> str:
    """`template` is Typst that sets `title` and `body` on pages, given `about` and `name`."""
    text = Path(markdown).read_text(encoding="utf-8")
    tree = SyntaxTreeNode(MarkdownIt("commonmark").enable("table").parse(text))
    title, *tree.children = tree.children
    about = yaml.safe_load(Path(metadata).read_text(encoding="utf-8"))
    # Typst reads only below one folder, so the pictures are copied there.
    with tempfile.TemporaryDirectory() as folder, atomic_write(output) as temporary:
        for index, node in enumerate(node for node in tree.walk() if node.type == "image"):
            picture = Path(markdown).parent / str(node.attrs["src"])
            node.attrs["src"] = name = f"{index}.png"
            shutil.copy(picture, Path(folder, name))
        definitions = {
            "about": f"json(bytes({_string(json.dumps(about))}))",
            "name": _string(Path(markdown).stem),
            "title": _content(title),
            "body": _expression(tree),
        }
        lines = [f"#let {name} = {value}" for name, value in definitions.items()]
        source = Path(folder, "main.typ")
        source.write_text("\n".join([*lines, Path(template).read_text("utf-8")]), "utf-8")
        # Typst's own fonts are the same on every machine.
        temporary.write_bytes(typst.compile(source, ignore_system_fonts=True))
    return f"wrote {output}"


def _expression(node: SyntaxTreeNode) -> str:
    match node.type:
        case _ if _is_a_caption(node):
            return "[]"
        case _ if (caption := node.next_sibling) and _is_a_caption(caption):
            shown = _table(node) if node.type == "table" else _content(node)
            return f"figure({shown}, caption: {_content(caption)})"
        case "text":
            return _string(node.content)
        case "softbreak":
            return '" "'
        case "code_inline":
            return f"raw({_string(node.content)})"
        case "heading":
            return f"heading(level: {int(node.tag[1]) - 1}, {_content(node)})"
        case "image":
            return f"image({_string(str(node.attrs['src']))}, alt: {_string(node.content)})"
        case "link":  # of the files beside the Markdown, the PDF's reader has only the other PDFs
            address = re.sub(r"^(\w+)\.md$", r"\1.pdf", str(node.attrs["href"]))
            is_kept = re.match(r"https?:|\w+\.pdf$", address)
            return f"link({_string(address)}, {_content(node)})" if is_kept else _content(node)
        case "table":
            return _table(node)
        case kind if kind in _LISTS:
            return f"{_LISTS[kind]}({', '.join(map(_expression, node.children))})"
        case kind if kind in _WRAPPERS:
            return _WRAPPERS[kind].format(_content(node))
    raise ValueError(f"the PDF cannot set {node.type} ({node.content!r})")


def _table(node: SyntaxTreeNode) -> str:
    header, *rows = (row.children for part in node.children for row in part.children)
    cells = [f"table.header({', '.join(map(_expression, header))})"]
    cells += [_expression(cell) for row in rows for cell in row]
    return f"table(columns: {len(header)}, {', '.join(cells)})"


def _is_a_caption(node: SyntaxTreeNode) -> bool:
    """Whether it is a paragraph in italics, after a picture or a table."""
    before = node.previous_sibling
    if before is None or node.type != "paragraph":
        return False
    parts = [each.type for each in node.children[0].children if each.children or each.content]
    return parts == ["em"] and any(each.type in ("table", "image") for each in before.walk())


def _content(node: SyntaxTreeNode) -> str:
    """The sum of the children. Subscripts and superscripts are HTML tags among them."""
    terms = []
    for child in node.children:
        if child.type == "html_inline" and child.content in _SCRIPTS:
            terms.append(f" + {_SCRIPTS[child.content]}")
        elif child.type == "html_inline" and child.content.replace("/", "") in _SCRIPTS:
            terms.append("))")
        else:
            terms.append(f" + {_expression(child)}")
    return f"([]{''.join(terms)})"


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
