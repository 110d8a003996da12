"""Read and write `equations.json`."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from fitting.equations.equation import Equation, Strip
from fitting.equations.equation_set import Chain, EquationSet, Measured
from fitting.equations.properties import Function
from fitting.errors import InputError
from fitting.terms.expression import Expr, names, parse, show

FORMAT = 1
_MEASURED_NUMBERS = ("ratio", "rms", "error", "tolerance", "largest", "largest_relative")


def load(path: str | PathLike[str]) -> EquationSet:
    """Open a result: its folder or its `equations.json`."""
    file = Path(path) / "equations.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; name a result's folder or its equations.json") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: not JSON ({error}); name a result's folder or its equations.json") from None
    with _place(str(file)):
        return from_document(document)


@contextmanager
def _place(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _get(entry: Any, key: str, kind: type, default: Any = ...) -> Any:
    if not isinstance(entry, dict):
        raise InputError("an object in braces is expected here; see docs/formats.md")
    if entry.get(key) is None and default is not ...:
        return default
    if not isinstance(entry.get(key), kind):
        wanted = {str: "a string", list: "a list", dict: "an object", bool: "true or false", int: "a whole number"}
        raise InputError(f'"{key}" must be {wanted.get(kind, "given")}; see docs/formats.md')
    return entry[key]


def _number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise InputError(f"{what} must be a finite number")
    return float(value)


def _expression(text: Any, known: set[str], *, condition: bool = False) -> Expr:
    if not isinstance(text, str):
        raise InputError("an expression must be a string")
    expr = parse(text, condition=condition)
    if unknown := names(expr) - known:
        raise InputError(f"{text[:80]!r} names {min(unknown)!r}, which is not defined; use {', '.join(sorted(known))}")
    return expr


def _strip(entry: Any, function: Function) -> Strip:
    along, across = _get(entry, "along", str), _get(entry, "across", str)
    knots, low, high = (tuple(_number(x, key) for x in _get(entry, key, list)) for key in ("knots", "low", "high"))
    if {along, across} != set(function.inputs) or not 2 <= len(knots) == len(low) == len(high):
        raise InputError("a strip of the range needs the two inputs, and a low and a high at each of 2 or more knots")
    if any(a >= b for a, b in [*pairwise(knots), *zip(low, high, strict=True)]):
        raise InputError("the knots of a strip of the range must rise, and each low must be below its high")
    return Strip(along, across, knots, low, high)


def _equation(entry: Any) -> Equation:
    function = Function.parse(_get(entry, "function", str))
    known, variables = set(function.inputs), []
    for name, text in _get(entry, "variables", dict, {}).items():
        if not (name.isascii() and name.isidentifier()) or name in known or name == "sum":
            raise InputError(f"{name[:80]!r} cannot name a variable; use a new name of letters, digits and _")
        variables.append((name, _expression(text, known)))
        known.add(name)
    terms = _get(entry, "terms", list)
    if not terms:
        raise InputError('"terms" is empty; an equation needs at least one')
    part = _get(entry, "part", str, None)
    where = _get(entry, "where" if part is None else "within", str, None)
    return Equation(
        name=_get(entry, "name", str, str(function)),
        function=function,
        variables=tuple(variables),
        terms=tuple(_expression(_get(term, "term", str), known) for term in terms),
        coefficients=tuple(_number(term.get("coefficient"), "a coefficient") for term in terms),
        result=_expression(_get(entry, "result", str), known | {"sum"}),
        where=None if where is None else _expression(where, known, condition=True),
        part=part,
        range=tuple(_strip(strip, function) for strip in _get(entry, "range", list, [])),
    )


def _chain(entry: Any, equations: list[Equation]) -> Chain:
    function = Function.parse(_get(entry, "function", str))
    via = tuple(Function.parse(str(link)) for link in _get(entry, "via", list))
    known = set(function.inputs)
    for link in via:
        if not known >= set(link.inputs) or not any(link.same_as(x.function) for x in equations):
            raise InputError(f"{link} is not among the equations, or its inputs are not known by then")
        known.add(link.output)
    if function.output not in known:
        raise InputError(f"no link gives {function.output}")
    return Chain(function, via)


def _measured(entry: Any) -> Measured:
    name, kind, output = (_get(entry, key, str) for key in ("name", "kind", "output"))
    # JSON has no infinity: null stands for an error without bound.
    ratio, rms, error, tolerance, largest, relative = (
        math.inf if entry.get(key) is None else _number(entry[key], key) for key in _MEASURED_NUMBERS
    )
    at = {key: _number(value, key) for key, value in _get(entry, "at", dict).items()}
    equations, states = tuple(map(str, _get(entry, "equations", list))), _get(entry, "states", int)
    return Measured(name, kind, equations, output, ratio, rms, error, tolerance, largest, relative, at, states)


def from_document(document: Any) -> EquationSet:
    if (version := _get(document, "format", int)) != FORMAT:
        raise InputError(f"it has format {version}, and this steadyfit reads format {FORMAT}; upgrade steadyfit")
    equations: list[Equation] = []
    for index, entry in enumerate(_get(document, "equations", list)):
        with _place(f"equations[{index}]"):
            equations.append(_equation(entry))
            if equations[-1].name in [x.name for x in equations[:-1]]:
                raise InputError(f"{equations[-1].name!r} names an earlier equation too; give each its own name")
    if not equations:
        raise InputError('"equations" is empty; a result needs at least one')
    with _place("chains"):
        chains = tuple(_chain(entry, equations) for entry in _get(document, "chains", list, []))
    with _place("errors"):
        errors = tuple(_measured(entry) for entry in _get(document, "errors", list, []))
    for key, kind in {"description": str, "job": dict, "reference": dict, "versions": dict, "lengths": dict}.items():
        _get(document, key, kind, None)
    read = {"format", "name", "met", "equations", "chains", "errors"}
    record = {key: value for key, value in document.items() if key not in read and value is not None}
    name, met = _get(document, "name", str, "equations"), _get(document, "met", bool, None)
    return EquationSet(name, tuple(equations), chains, met, errors, record)


def _entry(equation: Equation) -> dict[str, Any]:
    entry = {
        "name": equation.name,
        "function": str(equation.function),
        "variables": {name: show(expr) for name, expr in equation.variables},
        "terms": [
            {"coefficient": c, "term": show(term)}
            for c, term in zip(equation.coefficients, equation.terms, strict=True)
        ],
        "result": show(equation.result),
        "part": equation.part,
        # A reader that knows no parts must not take a condition that holds only within one for the whole choice.
        "where" if equation.part is None else "within": equation.where and show(equation.where),
        "range": [asdict(strip) for strip in equation.range] or None,
    }
    return {key: value for key, value in entry.items() if value is not None}


def to_document(result: EquationSet) -> dict[str, Any]:
    errors = [
        asdict(row) | {key: None for key in _MEASURED_NUMBERS if not math.isfinite(getattr(row, key))}
        for row in result._errors
    ]
    return {
        "format": FORMAT,
        "name": result.name,
        "met": result.met,
        "equations": [_entry(equation) for equation in result._equations],
        "chains": [{"function": str(x.function), "via": list(map(str, x.via))} for x in result._chains],
        "errors": errors,
        **result._record,
    }


def dumps(result: EquationSet) -> str:
    """The text of `equations.json`, with one line for each term and for each list of numbers."""

    def layout(value: Any, indent: str) -> str:
        items = list(value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ())
        if not any(isinstance(x, Mapping | list | tuple) for x in items):
            return json.dumps(value, allow_nan=False)
        keys = [f"{json.dumps(key)}: " for key in value] if isinstance(value, Mapping) else [""] * len(items)
        body = ",\n".join(f"{indent} {key}{layout(x, indent + ' ')}" for key, x in zip(keys, items, strict=True))
        return f"{{\n{body}\n{indent}}}" if isinstance(value, Mapping) else f"[\n{body}\n{indent}]"

    return layout(to_document(result), "") + "\n"
