"""Numbers and tables, set in Markdown and TeX."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple


class Formula(NamedTuple):
    """A cell that is set as mathematics in TeX. A plain `str` cell is escaped and stays text."""

    text: str
    tex: str


class Code(NamedTuple):
    text: str


Cell = str | Formula | Code

_TEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
    }
)


class Table(NamedTuple):
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""

    def markdown(self) -> str:
        lines = [[_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        table = pipe_table(lines[0], lines[1:])
        return table + (f"\n{escape_markdown(self.caption)}\n" if self.caption else "")

    def tex(self) -> str:
        """Needs the packages booktabs and tabularx."""
        header, *rows = (
            " & ".join(_tex(cell) for cell in row) + r" \\" for row in (self.header, *self.rows)
        )
        columns = "l" + r">{\raggedright\arraybackslash}X" * (len(self.header) - 1)
        lines = [
            r"% \usepackage{booktabs,tabularx}",
            r"\begin{table}",
            r"\small",
            rf"\begin{{tabularx}}{{\linewidth}}{{{columns}}}",
            r"\toprule",
            header,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabularx}",
            rf"\caption{{{_tex(self.caption)}}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def pipe_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A Markdown table of cells that are Markdown already."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def escape_markdown(text: str) -> str:
    return re.sub(r"[\\`*_<>|$&]|\](?=\()", lambda match: "\\" + match[0], text)


def number(value: float, decimals: int = 2) -> str:
    """With a true minus sign, and never as minus zero."""
    if math.isnan(value):
        return "none"
    return f"{value:z.{decimals}f}".replace("-", "−")


def with_interval(value: float, low: float, high: float, decimals: int = 2) -> str:
    if math.isnan(value):
        return "none"
    return f"{number(value, decimals)} [{number(low, decimals)}, {number(high, decimals)}]"


def _markdown(cell: Cell) -> str:
    if isinstance(cell, Code):
        return "`" + cell.text.replace("`", "'").replace("|", r"\|") + "`"
    return escape_markdown(cell if isinstance(cell, str) else cell.text)


def _tex(cell: Cell) -> str:
    if isinstance(cell, Formula):
        return f"${cell.tex}$"
    if isinstance(cell, Code):
        # A parameter may be called θ, which pdfTeX cannot set.
        text = cell.text.encode("ascii", "backslashreplace").decode()
        return rf"\texttt{{{text.translate(_TEX_ESCAPES)}}}"
    return cell.translate(_TEX_ESCAPES)
