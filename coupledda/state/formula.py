"""Arithmetic on fields, as layouts write it: "(T + 300) * ((P + PB) / 1e5) ** (2 / 7)"."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from coupledda.base.arrays import Array

_LONGEST = 500
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_POINTWISE: dict[str, Callable[[Array], Array]] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
# Running sums add in one order whatever the shape of the block, which np.sum does not.
_ALONG_LEVELS: dict[str, Callable[[Array], Array]] = {
    "total": lambda x: np.cumsum(x, axis=2)[:, :, -1:],
    "above": lambda x: np.cumsum(x, axis=2) - x / 2,
    "mid": lambda x: (x[:, :, 1:] + x[:, :, :-1]) / 2,
    "first": lambda x: x[:, :, :1],
}
_FUNCTIONS = _POINTWISE | _ALONG_LEVELS


@dataclass(frozen=True)
class Formula:
    """A parsed formula. It is interpreted, never executed: it can only do arithmetic."""

    tree: ast.expr
    names: tuple[str, ...]
    pointwise: bool  # each level of the result needs only that level of the inputs

    def __call__(self, inputs: Mapping[str, Array]) -> Array:
        """Evaluate in float64 on arrays that broadcast to (member, time, level, column)."""
        values = {name: np.ascontiguousarray(inputs[name], np.float64) for name in self.names}
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)


def _evaluate(node: ast.expr, values: Mapping[str, Array]) -> Array:
    match node:
        case ast.Name(id=name):
            return values[name]
        case ast.Constant(value=int() | float() as number):
            return np.full((1, 1, 1, 1), float(number))
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, values)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left, values), _evaluate(right, values))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, values))
    raise ValueError(ast.unparse(node))


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    """Raise ValueError if the text is anything but arithmetic on at least one variable."""
    if len(text) > _LONGEST:
        raise ValueError(f"a formula has at most {_LONGEST} characters. Split it into derived fields.")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        calls = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        words = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        names = tuple(dict.fromkeys(word.id for word in words if word not in calls))
        formula = Formula(tree, names, not any(ast.unparse(call) in _ALONG_LEVELS for call in calls))
        formula(dict.fromkeys(names, np.ones((1, 1, 1, 1))))
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        names = ()
    if not names:
        raise ValueError(
            f'"{text}" is not a formula. Use variables, numbers, + - * / ** and {", ".join(_FUNCTIONS)}.'
        )
    return formula


def _checked(text: str) -> str:
    parse_formula(text)
    return text


FormulaText = Annotated[str, AfterValidator(_checked)]
