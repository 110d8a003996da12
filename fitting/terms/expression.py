"""The expression language of banks, conditions and `equations.json`.

Text is read through Python's syntax tree against a list of allowed nodes, and never executed. One tree serves fitting,
evaluation, differentiation and export.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.errors import InputError
from fitting.terms.jet import Jet

MAX_LENGTH = 10_000
MAX_DEPTH = 100


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """`op` is one of + - * / ** neg log exp sqrt, or in a condition < <= > >= and or. It has one or two arguments."""

    op: str
    args: tuple["Expr", ...]


Expr = Number | Name | Call

FUNCTIONS = ("log", "exp", "sqrt")
_ARITHMETIC: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


def parse(text: str, *, condition: bool = False) -> Expr:
    """Read an arithmetic expression, or a condition."""
    shown = repr(text if len(text) < 80 else text[:77] + "...")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{shown} has over {MAX_LENGTH} characters; shorten it")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        example = "p <= 4e6 and s > 5850" if condition else "2*x**3 - log(y)"
        raise InputError(f"{shown} is not an expression; write it like {example!r}") from None
    try:
        return _condition(tree, 0) if condition else _arithmetic(tree, 0)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None


def _deeper(depth: int) -> int:
    if depth >= MAX_DEPTH:
        raise InputError(f"it is nested over {MAX_DEPTH} levels deep; simplify it")
    return depth + 1


def _arithmetic(node: ast.expr, depth: int) -> Expr:
    depth = _deeper(depth)
    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e308:
                raise InputError("a number is too large; keep below 1e308")
            return Number(float(value))
        case ast.Name(name):
            return Name(name)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _arithmetic(operand, depth)
        case ast.UnaryOp(ast.USub(), operand):
            inner = _arithmetic(operand, depth)
            return Number(-inner.value) if isinstance(inner, Number) else Call("neg", (inner,))
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return Call(_ARITHMETIC[type(op)], (_arithmetic(left, depth), _arithmetic(right, depth)))
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return Call(name, (_arithmetic(argument, depth),))
    raise InputError("only numbers, names, + - * / ** and log(), exp() and sqrt() are allowed")


def _condition(node: ast.expr, depth: int) -> Expr:
    match node:
        case ast.BoolOp(op, operands):
            depth = _deeper(depth + len(operands))
            joint, parts = "and" if isinstance(op, ast.And) else "or", [_condition(x, depth) for x in operands]
        case ast.Compare(first, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
            sides = [_arithmetic(x, depth + len(ops)) for x in (first, *rest)]
            joint, parts = "and", [Call(_COMPARISONS[type(op)], (sides[i], sides[i + 1])) for i, op in enumerate(ops)]
        case _:
            raise InputError("a condition compares with < <= > or >=, and joins comparisons by 'and' or 'or'")
    whole = parts[0]
    for part in parts[1:]:
        whole = Call(joint, (whole, part))
    return whole


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Jet):
        return (exponent * _OPERATIONS["log"](base)).exp()
    # Python's own power of a negative float is complex, and overflow raises.
    return np.power(base, exponent) if isinstance(base, float) else base**exponent


def _function(name: str) -> Callable[[Any], Any]:
    plain = getattr(np, name)
    return lambda x: getattr(x, name)() if isinstance(x, Jet) else plain(x)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "**": _power, "neg": operator.neg,
    "/": lambda a, b: np.divide(a, b) if isinstance(b, float) and isinstance(a, float) else a / b,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "and": operator.and_, "or": operator.or_,
    **{name: _function(name) for name in FUNCTIONS},
}  # fmt: skip


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    """The value for floats, arrays or jets. An expression without names gives a float."""
    if isinstance(expr, Number):
        return expr.value
    if isinstance(expr, Name):
        return values[expr.name]
    return _OPERATIONS[expr.op](*[evaluate(x, values) for x in expr.args])


def walk(expr: Expr) -> Iterator[Expr]:
    yield expr
    if isinstance(expr, Call):
        for argument in expr.args:
            yield from walk(argument)


def names(expr: Expr) -> set[str]:
    return {node.name for node in walk(expr) if isinstance(node, Name)}


def holds_sum(expr: Expr) -> bool:
    return any(isinstance(node, Call) and node.op in ("+", "-") for node in walk(expr))


def count_numbers(expr: Expr) -> int:
    return sum(isinstance(node, Number) for node in walk(expr))


def substitute(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    if isinstance(expr, Call):
        return Call(expr.op, tuple(substitute(x, replacements) for x in expr.args))
    return replacements.get(expr.name, expr) if isinstance(expr, Name) else expr


def tidy(expr: Expr) -> Expr:
    """Fold constants, drop what adds 0 or multiplies by 1, and turn `x + -1` into `x - 1`."""
    if not isinstance(expr, Call):
        return expr
    expr = Call(expr.op, tuple(map(tidy, expr.args)))
    if not names(expr):
        with np.errstate(all="ignore"):
            value = evaluate(expr, {})
        return Number(float(value)) if isinstance(value, float) and math.isfinite(value) else expr
    match expr.op, expr.args:
        case ("+" | "-", (x, Number(0))) | ("+", (Number(0), x)) | ("*", (Number(1), x)):
            return x
        case "*" | "/" | "**", (x, Number(1)):
            return x
        case "*", (Number(0), _):
            return Number(0.0)
        case "+" | "-", (x, Number(value)) if value < 0:
            return Call("-" if expr.op == "+" else "+", (x, Number(-value)))
        case "+" | "-", (x, Call("*", (Number(value), y))) if value < 0:
            return Call("-" if expr.op == "+" else "+", (x, Call("*", (Number(-value), y))))
    return expr


def solve_for(name: str, expr: Expr, value: Expr) -> Expr:
    """Solve `expr = value` for a name that occurs once in `expr`. Even roots are taken as positive."""
    while isinstance(expr, Call):
        op, (first, *rest) = expr.op, expr.args
        if not rest:
            undo = {"neg": "neg", "log": "exp", "exp": "log"}
            expr, value = first, Call(undo[op], (value,)) if op in undo else Call("*", (value, value))
        elif name in names(first):
            other = Call("/", (Number(1.0), rest[0])) if op == "**" else rest[0]
            expr, value = first, Call({"+": "-", "-": "+", "*": "/", "/": "*", "**": "**"}[op], (value, other))
        elif op == "**":
            expr, value = rest[0], Call("/", (Call("log", (value,)), Call("log", (first,))))
        else:
            expr = rest[0]
            value = Call(op, (first, value)) if op in "-/" else Call("-" if op == "+" else "/", (value, first))
    return value


_PRECEDENCE = {"or": 1, "and": 2, "<": 3, "<=": 3, ">": 3, ">=": 3, "+": 4, "-": 4, "*": 5, "/": 5, "neg": 6, "**": 7}


def show(expr: Expr, least: int = 0) -> str:
    """Text that `parse` reads back to the same tree. Operators that bind less than `least` get parentheses."""
    if isinstance(expr, Name):
        return expr.name
    if isinstance(expr, Number):
        text, rank = repr(expr.value).removesuffix(".0"), 6 if math.copysign(1, expr.value) < 0 else 8
    elif expr.op in FUNCTIONS:
        text, rank = f"{expr.op}({show(expr.args[0])})", 8
    elif expr.op == "neg":
        text, rank = f"-{show(expr.args[0], 7)}", 6
    else:
        rank = _PRECEDENCE[expr.op]
        left, right = (8, 6) if expr.op == "**" else (rank, rank + 1)
        gap = " " if rank <= 4 else ""
        text = f"{show(expr.args[0], left)}{gap}{expr.op}{gap}{show(expr.args[1], right)}"
    return f"({text})" if rank < least else text
