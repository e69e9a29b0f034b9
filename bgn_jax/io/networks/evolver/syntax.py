"""Splits a datafile into its header and its lists, and evaluates its arithmetic."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

_SECTION = re.compile(r"(?m)^[ \t]*(vertices|edges|faces|facets|bodies|read)\b")
_OPERATIONS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {"sqrt": math.sqrt, "sin": math.sin, "cos": math.cos}
_LONGEST_FORMULA = 500


class Datafile(NamedTuple):
    """In lower case, without comments and without the commands after `read`."""

    header: str
    lists: dict[str, list[list[str]]]

    @classmethod
    def of(cls, text: str) -> "Datafile":
        text = re.sub(r"(?s)/\*.*?(\*/|$)|//[^\n]*", " ", text.lower())
        header, *rest = _SECTION.split(re.sub(r"\\[ \t]*\n", " ", text))
        lists = {}
        for name, body in zip(rest[::2], rest[1::2], strict=True):
            if name == "read":
                break
            rows = [line.replace(",", " ").split() for line in body.splitlines()]
            lists["faces" if name == "facets" else name] = [row for row in rows if row]
        return cls(header, lists)


def value_of(formula: str, names: dict[str, float]) -> float:
    def of(node: Any) -> float:
        if isinstance(node, ast.BinOp):
            return _OPERATIONS[type(node.op)](of(node.left), of(node.right))
        if isinstance(node, ast.UnaryOp):
            return _OPERATIONS[type(node.op)](of(node.operand))
        if isinstance(node, ast.Call):
            return _FUNCTIONS[getattr(node.func, "id", "")](*map(of, node.args))
        return names[node.id] if isinstance(node, ast.Name) else float(node.value)

    try:
        return float(formula)
    except ValueError:
        pass
    try:
        if len(formula) <= _LONGEST_FORMULA:
            return of(ast.parse(formula.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, LookupError, AttributeError, TypeError, ValueError, ArithmeticError):
        pass
    raise ValueError(f"{formula.strip()[:60]!r} is no number, and no arithmetic without spaces.")
