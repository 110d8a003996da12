"""A user's formula, read from Python's syntax tree against a short list of nodes. Nothing in it is ever executed."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

from . import jets
from .errors import InputError
from .jets import Jet

Value = Jet | float
Formula = Callable[[Mapping[str, Value]], Value]

_LONGEST = 20_000
_DEEPEST = 60
_GRAMMAR = "use numbers, names, + - * / **, log, exp and sqrt"


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Jet):
        return jets.exp(exponent * FUNCTIONS["log"](base))
    return base**exponent if isinstance(base, Jet) else math.pow(base, exponent)


FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    "log": lambda x: jets.log(x) if isinstance(x, Jet) else math.log(x),
    "exp": lambda x: jets.exp(x) if isinstance(x, Jet) else math.exp(x),
    "sqrt": lambda x: _power(x, 0.5),
}
_OPERATORS: dict[type, Callable[[Any, Any], Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}


def parse(place: str, text: str, names: Collection[str]) -> Formula:
    """The formula as a function of the values of `names`. It may run over several lines."""
    if len(text) > _LONGEST:
        raise InputError(f"{place}: it has over {_LONGEST} characters; move parts of it into variables")
    if "#" in text:  # on the joined lines a comment would silently swallow the rest
        raise InputError(f"{place}: '#' is not allowed; {_GRAMMAR}")
    line = " ".join(text.split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(line, mode="eval")
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{place}: {line!r:.60} cannot be read ({error.args[0]}); {_GRAMMAR}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{place}: it is nested too deeply; move parts of it into variables") from None

    def build(node: ast.expr, depth: int) -> Formula:
        if depth > _DEEPEST:
            raise InputError(f"{place}: it is nested over {_DEEPEST} deep; move parts of it into variables")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and number < 1e308:
                return lambda values: float(number)
            case ast.Name(id=name) if name in names:
                return lambda values: values[name]
            case ast.Name(id=name):
                raise InputError(f"{place}: {name!r:.60} is not defined; the names are {', '.join(names)}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                inner, factor = build(operand, depth + 1), -1.0 if isinstance(sign, ast.USub) else 1.0
                return lambda values: factor * inner(values)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
                inner = build(argument, depth + 1)
                return lambda values: FUNCTIONS[name](inner(values))
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                # A long sum leans to the left. As a list it counts as one level, however many terms it has.
                steps = []
                while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
                    steps.append((_OPERATORS[type(node.op)], build(node.right, depth + 1)))
                    node = node.left
                return _chain(build(node, depth + 1), steps[::-1])
        raise InputError(f"{place}: {ast.get_source_segment(line, node)!r:.60} is not allowed; {_GRAMMAR}")

    formula = build(tree.body, 0)

    def checked(values: Mapping[str, Value]) -> Value:
        try:
            return formula(values)
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{place}: a constant part of it has no value ({error}); correct its numbers") from None

    return checked


def _chain(first: Formula, steps: list[tuple[Callable[[Any, Any], Value], Formula]]) -> Formula:
    def evaluate(values: Mapping[str, Value]) -> Value:
        result = first(values)
        for operation, operand in steps:
            result = operation(result, operand(values))
        return result

    return evaluate
