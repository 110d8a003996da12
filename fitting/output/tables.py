"""The coefficients and the errors as CSV, in SI and with every digit."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fitting.equations.equation_set import EquationSet
from fitting.equations.properties import UNITS
from fitting.output.text import printable
from fitting.terms.expression import show
from fitting.terms.jet import Array

_STATE = ("T", "p", "v", "h", "s")
_NUMBERS = ("ratio", "rms", "error", "tolerance", "largest", "largest_relative", "states")


def coefficients(result: EquationSet) -> str:
    rows, statistics = [], result._record.get("statistics", {})
    for x in result._equations:
        errors = statistics.get(x.name, {}).get("standard_errors", [])
        variables = "; ".join(f"{name} = {show(expr)}" for name, expr in x.variables)
        frame = [variables, show(x.result), x.part or "", show(x.where) if x.where else ""]
        for i, (coefficient, term) in enumerate(zip(x.coefficients, x.terms, strict=True), 1):
            error = [errors[i - 1] if i <= len(errors) else ""] * bool(statistics)
            rows.append([x.name, str(x.function), i, coefficient, show(term), *frame, *error])
    header = ["equation", "function", "i", "coefficient", "term", "variables", "result", "part", "where"]
    return csv_text(header + ["standard_error"] * bool(statistics), rows)


def errors(result: EquationSet) -> str:
    rows = (
        [
            *(
                x.name,
                x.kind,
                x.output,
                result._record.get("columns", {}).get(x.output) or UNITS[x.output],
                "yes" if x.met else "no",
            ),
            *(getattr(x, key) for key in _NUMBERS),
            *(x.at.get(name, "") for name in _STATE),
        ]
        for x in result._errors
    )
    return csv_text(["name", "kind", "property", "unit", "met", *_NUMBERS, *_STATE], rows)


def columns(values: Mapping[str, Array]) -> str:
    return csv_text(list(values), zip(*(x.tolist() for x in values.values()), strict=True))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *([_cell(x) for x in row] for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A spreadsheet would take such a cell for a formula, even in quotes.
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
