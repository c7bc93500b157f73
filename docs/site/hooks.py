"""What MkDocs adds to the pages: the tutorials' output, and the files that they link to."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter
from tutorials import run

LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
ESCAPED_BAR = re.compile(r"(?<=\w)\\\|(?=[\w|\\]+`)")  # in a table's code, only GitHub wants it
SHOWN_AS_THEY_ARE = (".html", ".pdf", ".png", ".svg")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    docs = Path(config.docs_dir)

    def add(name: str, content: str | bytes) -> None:
        if name not in files.src_uris:
            files.append(File.generated(config, name, content=content))

    def copied(link: str, folder: Path) -> str:
        """A link out of docs/ works in the repository, so the site takes a copy of its target."""
        target = (folder / link).resolve()
        if target.is_relative_to(docs) or not target.exists():
            return link
        if target.with_suffix(".html").exists():
            target = target.with_suffix(".html")
        name = f"repository/{target.relative_to(docs.parent).as_posix()}"
        name += "" if target.suffix in SHOWN_AS_THEY_ARE else ".txt"
        is_folder = target.is_dir()
        add(name, "\n".join(sorted(os.listdir(target))) if is_folder else target.read_bytes())
        return Path(os.path.relpath(docs / name, folder)).as_posix()

    add("site/code.css", HtmlFormatter(style="friendly").get_style_defs(".highlight"))
    for page in files.documentation_pages():
        path, text = docs / page.src_uri, page.content_string
        if path.parent.name == "tutorials":
            text, pictures = run(path, {})
            for name, picture in pictures.items():
                add(f"tutorials/{name}", picture)
        text = ESCAPED_BAR.sub("|", text)
        page.content_string = LINK.sub(lambda link, at=path.parent: copied(link[0], at), text)
    return files
