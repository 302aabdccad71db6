"""A formula on the values of a series. It is parsed into a tree of known operations, and never run as Python."""

import ast
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from gridkeel.errors import InputError
from gridkeel.model.settings import LARGEST
from gridkeel.timeseries.timeline import Floats

MOST_CHARACTERS, MOST_DEPTH = 500, 30
_ALLOWED = "Use x, numbers, + - * /, comparisons, `a if c else b`, min, max and abs."
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


@dataclass(frozen=True)
class Formula:
    """A function of `x`, from its text."""

    text: str
    tree: ast.expr

    @classmethod
    def parse(cls, written: object) -> "Formula":
        """Raises ValueError for anything but the few operations that a formula may have."""
        if not isinstance(written, str):
            raise ValueError('must be text, like "max(x, 0)".')
        if len(written) > MOST_CHARACTERS:
            raise ValueError(f"is longer than {MOST_CHARACTERS} characters. Shorten it.")
        text = " ".join(written.split())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(f"cannot be read. {_ALLOWED} Put it in quotes if it has a comma.") from None
        with np.errstate(all="ignore"):
            _value(tree, np.zeros(1), 0)
        return cls(text, tree)

    def __call__(self, values: Floats) -> Floats:
        """Return its result for each value. A gap stays a gap. Raises InputError where there is no number."""
        with np.errstate(all="ignore"):
            results = np.where(np.isnan(values), np.nan, _value(self.tree, values, 0))
        if (wrong := ~np.isnan(values) & ~(np.abs(results) <= LARGEST)).any():
            text = f"has a formula that gives no usable number for x = {values[wrong][0]:g}."
            raise InputError(f"{text} Cover that case with `a if c else b`.")
        return results


def _value(node: ast.expr, x: Floats, depth: int) -> Floats:
    """Return a node's value. Every branch is worked out, so one pass meets all that is not allowed."""
    if depth > MOST_DEPTH:
        raise ValueError(f"is nested more than {MOST_DEPTH} deep. Simplify it.")

    def values(*nodes: ast.expr) -> list[Floats]:
        return [_value(each, x, depth + 1) for each in nodes]

    match node:
        case ast.Name("x"):
            return x
        case ast.Constant(int(number) | float(number)) if not isinstance(number, bool) and number <= LARGEST:
            return np.array([number], dtype=float)
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](*values(operand))
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](*values(left, right))
        case ast.Compare(left, operators, others) if all(type(each) in _OPERATORS for each in operators):
            pairs = zip(operators, pairwise(values(left, *others)), strict=True)
            return reduce(np.multiply, (_OPERATORS[type(each)](*pair) * 1.0 for each, pair in pairs))
        case ast.IfExp(condition, chosen, otherwise):
            holds, first, second = values(condition, chosen, otherwise)
            return np.where(holds != 0, first, second)
        case ast.Call(ast.Name("abs"), [operand], []):
            return np.abs(*values(operand))
        case ast.Call(ast.Name("min" | "max" as name), [_, _, *_] as operands, []):
            return reduce(np.minimum if name == "min" else np.maximum, values(*operands))
    hint = " Write decimals with a point." if isinstance(node, ast.Tuple) else ""
    raise ValueError(f"cannot have {ast.unparse(node)[:40]!r}. {_ALLOWED}{hint}")


FormulaText = Annotated[
    Formula, PlainValidator(Formula.parse), WithJsonSchema({"type": "string", "maxLength": MOST_CHARACTERS})
]
