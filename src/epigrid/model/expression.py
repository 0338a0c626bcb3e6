"""Arithmetic written in a scenario. It is parsed once into closures over floats, so it can never run code."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located, quoted, unknown

Values = Mapping[str, Any]
_Node = Callable[[Values], Any]
_LONGEST = 2000


class _Function(NamedTuple):
    scalar: Callable[..., Any]
    vector: Callable[..., Any]
    folds: bool = False  # takes two values or more


_FUNCTIONS = {
    "min": _Function(min, np.minimum, folds=True),
    "max": _Function(max, np.maximum, folds=True),
    "abs": _Function(abs, np.abs),
    "exp": _Function(math.exp, np.exp),
    "log": _Function(math.log, np.log),
    "sqrt": _Function(math.sqrt, np.sqrt),
    "sin": _Function(math.sin, np.sin),
    "cos": _Function(math.cos, np.cos),
    "floor": _Function(lambda value: float(math.floor(value)), np.floor),
}
_OPERATORS: dict[type, _Function] = {
    ast.Add: _Function(operator.add, np.add),
    ast.Sub: _Function(operator.sub, np.subtract),
    ast.Mult: _Function(operator.mul, np.multiply),
    ast.Div: _Function(operator.truediv, np.divide),
    ast.FloorDiv: _Function(operator.floordiv, np.floor_divide),
    ast.Mod: _Function(operator.mod, np.mod),
    ast.Pow: _Function(math.pow, np.power),
}
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
WORDS = frozenset({*_FUNCTIONS, "pi", "and", "or", "not"})
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "≥": ">=", "≤": "<=", "≠": "!="})
_TOKEN = re.compile(r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>(?:\w|[^\x00-\x7f\s])+)")
_ALLOWED = f"Use numbers, names, + - * / ** %, comparisons, and, or, not, pi and {', '.join(_FUNCTIONS)}."


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str]
    _scalar: _Node
    _vector: _Node

    def __call__(self, values: Values) -> float:
        try:
            result = float(self._scalar(values))
        except KeyError as error:
            raise unknown(f"name in {quoted(self.text)}:", error.args[0], values) from None
        except ZeroDivisionError:
            raise InputError(f"{quoted(self.text)} divides by zero.") from None
        except OverflowError:
            result = math.inf
        except ValueError:
            result = math.nan
        if math.isnan(result):
            raise InputError(f"{quoted(self.text)} has no value (NaN); look at its log, sqrt or power.")
        if math.isinf(result):
            raise InputError(f"{quoted(self.text)} is too large to be a number. Write a smaller one.")
        return result

    def over(self, values: Values) -> Floats:
        """The value where some names hold arrays. It is NaN where it has none, as I / N in an empty town."""
        with np.errstate(all="ignore"):
            return np.asarray(self._vector(values), dtype=np.float64)


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    if len(text) > _LONGEST:
        raise InputError(f"{quoted(text)} is longer than {_LONGEST} characters. Split it into parameters.")
    names: dict[str, str] = {}

    def mask(match: re.Match[str]) -> str:
        # Python would refuse `lambda` and rewrite `µ`, so it is shown placeholders instead.
        word = match["name"]
        if word is None or word in WORDS or not word.isidentifier():
            return match[0]
        return f" {names.setdefault(word, f'_{len(names)}')} "  # spaced, or "2a" would become 2_0

    try:
        tree = ast.parse(" ".join(_TOKEN.sub(mask, text.translate(_TYPOGRAPHY)).split()), mode="eval").body
        real = {placeholder: name for name, placeholder in names.items()}
        expression = Expression(text, frozenset(names), _build(tree, real, False), _build(tree, real, True))
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
        hint = "For a power, write **." if "^" in text else _ALLOWED
        if re.fullmatch(r"\s*\d+,\d+\s*", text):
            hint = "Write decimals with a point."
        raise InputError(f"{quoted(text)} is not arithmetic that epigrid can read. {hint}") from None
    # `over` lets infinities through, so "I > 9**9**9" would pass for a trigger that never holds.
    for part in _constant_parts(tree, real) if names else ():
        replace(expression, _scalar=_build(part, real, False))({})
    return expression


def _constant_parts(tree: ast.expr, names: dict[str, str]) -> list[ast.expr]:
    """The largest parts that use none of the names."""
    found, left = [], list[ast.AST]([tree])
    while left:
        node = left.pop()
        if any(isinstance(part, ast.Name) and part.id in names for part in ast.walk(node)):
            left += ast.iter_child_nodes(node)
        elif isinstance(node, ast.expr) and not isinstance(node, ast.Name):
            found.append(node)
    return found


def _build(node: ast.expr, names: dict[str, str], vector: bool) -> _Node:
    def build(child: ast.expr) -> _Node:
        return _build(child, names, vector)

    match node:
        case ast.Constant(value=int() | float() as number):
            constant = float(number)
            return lambda _: constant
        case ast.Name(id="pi"):
            return lambda _: math.pi
        case ast.Name(id=placeholder) if placeholder in names:
            return operator.itemgetter(names[placeholder])
        case ast.UnaryOp(op=ast.UAdd()):
            return build(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            return _apply(operator.neg, [build(node.operand)])
        case ast.UnaryOp(op=ast.Not()):
            return _apply(lambda value: (value == 0) * 1.0, [build(node.operand)])
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _apply(_OPERATORS[type(node.op)][vector], [build(node.left), build(node.right)])  # type: ignore[arg-type]
        case ast.BoolOp():
            return _logic(isinstance(node.op, ast.And), [build(value) for value in node.values], vector)
        case ast.Compare() if all(type(sign) in _COMPARISONS for sign in node.ops):
            sides = [build(side) for side in (node.left, *node.comparators)]
            links = [_apply(_COMPARISONS[type(sign)], sides[at : at + 2]) for at, sign in enumerate(node.ops)]
            return _logic(True, links, vector)
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
            function = _FUNCTIONS[name]
            if node.args and function.folds == (len(node.args) > 1):
                return _apply(function.vector if vector else function.scalar, [build(a) for a in node.args])
    raise SyntaxError


def _apply(function: Callable[..., Any], parts: list[_Node]) -> _Node:
    first = parts[0]
    if len(parts) == 1:
        return lambda values: function(first(values))
    others = parts[1] if len(parts) == 2 else _apply(function, parts[1:])
    return lambda values: function(first(values), others(values))


def _logic(every: bool, parts: list[_Node], vector: bool) -> _Node:
    if vector:
        join = np.logical_and if every else np.logical_or
        return lambda values: functools.reduce(join, [abs(part(values)) > 0 for part in parts]) * 1.0
    test = all if every else any
    return lambda values: float(test(part(values) for part in parts))


def names_in(number: float | str | None) -> frozenset[str]:
    return parse(number).names if isinstance(number, str) else frozenset()


def evaluate(
    number: float | str,
    values: Values,
    key: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    positive: bool = False,
    fix: str = "",
) -> float:
    """The value of a scenario's number, or an error that gives its key, value and range."""
    if isinstance(number, str):
        try:
            value = parse(number)(values)
        except InputError:
            with located(key):
                raise
        # 1 − 0.9 − 0.1 is not quite 0 in floats, and should not be refused for it.
        if low - 1e-12 <= value <= high + 1e-12:
            value = min(max(value, low), high)
    else:
        value = float(number)
    if low <= value <= high and (value > 0 or not positive):
        return value
    if positive and value <= 0:
        allowed = "be above 0"
    else:
        allowed = f"be {low:g} or more" if math.isinf(high) else f"lie in {low:g}..{high:g}"
    raise InputError(f"{key} is {_shown(number, value)}; it must {allowed}. {fix}".rstrip())


def evaluate_whole(number: float | str, values: Values, key: str, low: float = 0, high: float = 1e15) -> int:
    value = evaluate(number, values, key, low, high)
    if abs(value - round(value)) > 1e-9:
        raise InputError(f"{key} is {_shown(number, value)}; it must be a whole number.")
    return round(value)


def _shown(number: float | str, value: float) -> str:
    return f"{quoted(number)} = {quoted(value)}" if isinstance(number, str) else quoted(value)
