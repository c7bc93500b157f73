"""The version that every stored file of the study carries."""

import json
from pathlib import Path
from typing import Any

from ..._support.files import atomic_write

FORMAT = 1

Json = dict[str, Any]  # an object as it is stored


def require_format(found: object, source: object) -> None:
    if found != FORMAT:
        raise ValueError(f"{source} has format {found!r}, but this version reads format {FORMAT}")


def dump_json(content: Json) -> str:
    return json.dumps({"format": FORMAT, **content}, indent=1) + "\n"


def load_json(text: str, source: object) -> Json:
    content = json.loads(text)
    require_format(content.pop("format", None), source)
    return content


def write_json(path: str | Path, content: Json) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(dump_json(content), encoding="utf-8")


def read_json(path: str | Path) -> Json:
    return load_json(Path(path).read_text(encoding="utf-8"), path)
