"""Arithmetic on parameter names: read from text, and worked out without `eval`."""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

from botorch_vabo import _checks

MAX_LENGTH = 2000
_MAX_DEPTH = 200  # of operations within each other: far below Python's limit on recursion
_SAME_NUMBER = 1e-9  # relative: 0.1 + 0.2 is the setting 0.3
_JUST_BELOW = -1e-100  # the slack of a strict inequality whose sides are equal

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`|(?P<literal>"[^"\\]*"|'[^'\\]*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"""
    r"""|(?P<word>[^\W\d][\w.]*)(?P<call>\s*\()?|(?P<other>.)""",
    re.DOTALL,
)
_WORDS = {
    "and": "and",
    "or": "or",
    "true": "True",
    "false": "False",
    "True": "True",
    "False": "False",
}
_SIGNS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "×": "*", "·": "*", "−": "-", "#": "?"}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_ONE = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")
_OF_SEVERAL = {"min": "minimum", "max": "maximum", "hypot": "hypot"}  # by their names in NumPy
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)

Affine = dict[str | None, float]
"""The weight of each name, and the constant under None."""


@dataclass(frozen=True, eq=False)
class Formula:
    """A comparison of two sides, or several such joined by `and` and `or`."""

    tree: ast.expr

    @property
    def names(self) -> list[str]:
        return _names(self.tree)

    @property
    def calculated(self) -> list[str]:
        """The names that are calculated with, rather than only tested for one setting."""
        others = (c for c in _comparisons(self.tree) if not _setting_tested(c))
        return [name for comparison in others for name in _names(comparison)]

    @property
    def equated(self) -> list[str]:
        """The names that stand beside `==` or `!=`."""
        exact = (c for c in _comparisons(self.tree) if not isinstance(c.ops[0], _ORDERINGS))
        return [name for comparison in exact for name in _names(comparison)]

    @property
    def tested(self) -> list[tuple[str, Any]]:
        """Each name that is tested for one setting, with that setting."""
        return list(filter(None, map(_setting_tested, _comparisons(self.tree))))

    def as_linear(self) -> tuple[dict[str, float], float | None, float | None] | None:
        """Its weights, lower and upper end, if it is one linear comparison and is not strict."""
        tree = self.tree
        if not (
            isinstance(tree, ast.Compare) and isinstance(tree.ops[0], ast.LtE | ast.GtE | ast.Eq)
        ):
            return None
        if (terms := _affine(ast.BinOp(tree.left, ast.Sub(), tree.comparators[0]))) is None:
            return None
        end, sign = -terms.get(None, 0.0), tree.ops[0]
        weights = {name: weight for name, weight in terms.items() if name is not None and weight}
        lower, upper = (None if isinstance(sign, kind) else end for kind in (ast.LtE, ast.GtE))
        return (weights, lower, upper) if weights else None

    def slack(self, values: Mapping[str, Any], give: float = 0.0) -> Any:
        """At least 0 where it holds, and NaN where it is undefined. Values may be arrays.

        Each inequality yields by `give` times the size of its sides.
        """
        import numpy as np

        with np.errstate(all="ignore"):
            return _slack(self.tree, values, give)


def parse(text: str) -> list[Formula]:
    """The parts of a rule, all of which must hold."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"It is longer than {MAX_LENGTH} characters. Split it into several.")
    names: list[str] = []
    # Python never sees a name, since it would take `lambda` for its own and turn µ into μ.
    source = _TOKEN.sub(lambda token: _translated(token, names), " ".join(text.splitlines()))
    try:
        tree = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            "It cannot be read. Write it like `valve * fan <= 160000`, with * between factors, "
            "== for an equality, and backticks round a name that holds a space or a sign."
        ) from None
    return [Formula(part) for part in _conjuncts(_condition(tree, names, 0))]


def _translated(token: re.Match[str], names: list[str]) -> str:
    word, call = token["word"], token["call"] or ""
    if word in _WORDS:
        return _WORDS[word] + call
    if call:
        _checks.known_names("function", [word], [*_OF_ONE, *_OF_SEVERAL])
    elif name := word or token["quoted"]:
        names.append(name)
        return f" _{len(names) - 1} "
    return _SIGNS.get(token[0], token[0])


def _condition(node: ast.expr, names: list[str], depth: int) -> ast.expr:
    """The checked node, with its names put back and each comparison between two sides only."""
    if isinstance(node, ast.BoolOp):
        return ast.BoolOp(node.op, [_condition(part, names, depth + 1) for part in node.values])
    if not isinstance(node, ast.Compare):
        raise ValueError("It needs a comparison: <=, >=, <, >, == or !=.")
    sides = [
        side if _is_word(side) else _arithmetic(side, names, depth)
        for side in (node.left, *node.comparators)
    ]
    pairs = zip(pairwise(sides), node.ops, strict=True)
    links = [ast.Compare(left, [sign], [right]) for (left, right), sign in pairs]
    for link in links:
        if not _names(link):
            raise ValueError("A comparison in it names no parameter.")
        if any(map(_is_word, (link.left, *link.comparators))) and not _setting_tested(link):
            raise ValueError("A text, true or false can only be compared with a name, by == or !=.")
    return links[0] if len(links) == 1 else ast.BoolOp(ast.And(), [*links])


def _arithmetic(node: ast.expr, names: list[str], depth: int) -> ast.expr:
    def inner(part: ast.expr) -> ast.expr:
        return _arithmetic(part, names, depth + 1)

    if depth > _MAX_DEPTH:
        raise ValueError("It has too many terms. Split it into several.")
    match node:
        case ast.Constant(value=int() | float() as number) if not _is_word(node):
            return ast.Constant(_checks.number("A number in it", number))
        case ast.Name(id=key) if key.startswith("_"):
            return ast.Name(names[int(key[1:])])
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return ast.BinOp(inner(left), sign, inner(right))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return ast.UnaryOp(sign, inner(operand))
        case ast.Call(ast.Name(id=function), arguments, []) if not function.startswith("_"):
            if not arguments or (len(arguments) == 1) != (function in _OF_ONE):
                wanted = "one argument" if function in _OF_ONE else "two arguments or more"
                raise ValueError(f"{function} takes {wanted}.")
            return ast.Call(ast.Name(function), list(map(inner, arguments)), [])
    raise ValueError("Its sides may hold only names, numbers, + - * / **, brackets and functions.")


def _is_word(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str | bool)


def _conjuncts(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [conjunct for part in node.values for conjunct in _conjuncts(part)]
    return [node]


def _comparisons(tree: ast.expr) -> Iterator[ast.Compare]:
    return (node for node in ast.walk(tree) if isinstance(node, ast.Compare))


def _names(tree: ast.expr) -> list[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    found = (n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called)
    return list(dict.fromkeys(found))


def _setting_tested(comparison: ast.Compare) -> tuple[str, Any] | None:
    match comparison.ops[0], comparison.left, comparison.comparators[0]:
        case (ast.Eq() | ast.NotEq(), ast.Name(id=name), ast.Constant(value=setting)) | (
            ast.Eq() | ast.NotEq(),
            ast.Constant(value=setting),
            ast.Name(id=name),
        ):
            return name, setting
    return None


def _affine(node: ast.expr) -> Affine | None:
    if _is_word(node):
        return None
    if not _names(node):
        return {None: _checks.number("A part of it", Formula(node).slack({}))}
    match node:
        case ast.Name(id=name):
            return {name: 1.0}
        case ast.UnaryOp(sign, operand):
            return _affine(ast.BinOp(ast.UnaryOp(sign, ast.Constant(1.0)), ast.Mult(), operand))
        case ast.BinOp(first, sign, second) if (left := _affine(first)) and (
            right := _affine(second)
        ):
            combine = _OPERATORS[type(sign)]
            if isinstance(sign, ast.Add | ast.Sub):
                return {k: combine(left.get(k, 0.0), right.get(k, 0.0)) for k in left | right}
            if isinstance(sign, ast.Mult) and left.keys() == {None}:
                left, right = right, left
            if isinstance(sign, ast.Mult | ast.Div) and right.keys() == {None} and right[None]:
                return {name: combine(weight, right[None]) for name, weight in left.items()}
    return None


def _slack(node: ast.expr, values: Mapping[str, Any], give: float) -> Any:
    """Of a condition; for arithmetic, its value."""
    import numpy as np

    def of(part: ast.expr) -> Any:
        return _slack(part, values, give)

    match node:
        case ast.Constant(value=constant):
            return np.asarray(constant)
        case ast.Name(id=name):
            return np.asarray(values[name], dtype=float)
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](of(left), of(right))
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](of(operand))
        case ast.Call(ast.Name(id=function), [argument]):
            return getattr(np, function)(of(argument))
        case ast.Call(ast.Name(id=function), arguments):
            return reduce(getattr(np, _OF_SEVERAL[function]), map(of, arguments))
        case ast.BoolOp(sign, parts):  # one alternative may hold where the other is undefined
            return reduce(np.minimum if isinstance(sign, ast.And) else np.fmax, map(of, parts))
    assert isinstance(node, ast.Compare)
    comparison, tested = node.ops[0], _setting_tested(node)
    if tested and np.asarray(values[tested[0]]).dtype.kind in "OUb":
        equal = np.asarray(values[tested[0]], dtype=object) == tested[1]
        return np.where(equal == isinstance(comparison, ast.Eq), 1.0, -1.0)
    one, other = of(node.left), of(node.comparators[0])
    gap = one - other if isinstance(comparison, ast.Gt | ast.GtE) else other - one
    size = np.nan_to_num(abs(one) + abs(other), posinf=0.0)
    if isinstance(comparison, ast.LtE | ast.GtE):
        return gap + give * size
    if isinstance(comparison, ast.Lt | ast.Gt):
        return np.where(gap == 0, _JUST_BELOW, gap)
    holds = (abs(gap) <= _SAME_NUMBER * size) == isinstance(comparison, ast.Eq)
    return np.where(holds & ~np.isnan(gap), 1.0, -1.0)
