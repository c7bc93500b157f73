"""What a model's function computes, read from its source, for Table 2."""

import ast
import linecache
from collections.abc import Callable

_MODULES = ("math", "np", "numpy", "mlpf", "densities")


def expression_of(function: Callable[..., object]) -> str:
    """The expression that `function` returns, or its name if it takes more than one statement."""
    node = _definition(function)
    if isinstance(node, ast.Lambda):
        return _shortened(node.body, node.args)
    if node is not None:
        body = node.body[1:] if ast.get_docstring(node) else node.body
        if len(body) == 1 and isinstance(body[0], ast.Return) and body[0].value is not None:
            return _shortened(body[0].value, node.args)
    return f"{getattr(function, '__name__', type(function).__name__)}(...)"


def _definition(function: Callable[..., object]) -> ast.Lambda | ast.FunctionDef | None:
    code = getattr(function, "__code__", None)
    if code is None:
        return None
    linecache.checkcache(code.co_filename)
    tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    # `inspect` gives whole lines, and one line may hold several lambdas: match by column as well.
    starts = [
        (line, column)
        for line, _, column, end in code.co_positions()
        if line is not None and column is not None and end
    ]
    enclosing = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda | ast.FunctionDef)
        and starts
        and (node.lineno, node.col_offset) <= min(starts)
        and max(starts) < (node.end_lineno or 0, node.end_col_offset or 0)
    ]
    return enclosing[-1] if enclosing else None


def _shortened(expression: ast.expr, arguments: ast.arguments) -> str:
    prefixes = {*_MODULES, *(argument.arg for argument in arguments.args[-1:])}

    class DropPrefixes(ast.NodeTransformer):
        def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
            self.generic_visit(node)
            is_prefixed = isinstance(node.value, ast.Name) and node.value.id in prefixes
            return ast.Name(node.attr) if is_prefixed else node

    return ast.unparse(DropPrefixes().visit(expression))
