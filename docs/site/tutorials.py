"""Running a jupytext notebook into a page of Markdown, with its output and its pictures."""

import ast
import contextlib
import io
import warnings
from pathlib import Path

import jupytext
import matplotlib
from matplotlib import pyplot

import multilevel_pf as mlpf


def run(notebook: Path, namespace: dict[str, object]) -> tuple[str, dict[str, bytes]]:
    """The page, and its pictures by name. As in Jupyter, it runs in the notebook's folder."""
    matplotlib.use("agg")
    pyplot.close("all")  # a figure that was open before is not this notebook's
    parts, pictures = [], {}
    for cell in jupytext.read(notebook).cells:
        if cell.cell_type != "code":
            parts.append(cell.source)
            continue
        with contextlib.chdir(notebook.parent), warnings.catch_warnings():
            warnings.simplefilter("error", mlpf.DoubtWarning)
            parts += [f"```python\n{cell.source}\n```", *_outputs(cell.source, namespace)]
        for number in pyplot.get_fignums():
            name, picture = f"{notebook.stem}-{len(pictures) + 1}.png", io.BytesIO()
            pyplot.figure(number).savefig(picture, dpi=110)
            pictures[name] = picture.getvalue()
            parts.append(f"![The picture that the code above draws]({name})")
        pyplot.close("all")
    return "\n\n".join(parts), pictures


def _outputs(source: str, namespace: dict[str, object]) -> list[str]:
    """What a cell prints, then the value of its last expression unless it drew a picture."""
    tree, value = ast.parse(source), None
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, "a cell", "exec"), namespace)
        if last is not None:
            value = eval(compile(ast.Expression(last.value), "a cell", "eval"), namespace)
        is_shown = value is not None and not pyplot.get_fignums()
        if is_shown and not hasattr(value, "_repr_html_"):
            print(repr(value))
    outputs = [f"```{{.text .output}}\n{printed.getvalue()}```"] if printed.getvalue() else []
    if is_shown and hasattr(value, "_repr_html_"):
        outputs.append(f'<div class="output">{value._repr_html_()}</div>')
    return outputs
