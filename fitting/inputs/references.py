"""The `[reference]` table of a job, and the zero of h and s."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import reference_eos
from fitting.documents import choose, place, quoted
from fitting.errors import InputError
from fitting.inputs.schema import ReferenceTable, validated
from fitting.inputs.units import quantity
from reference_eos import Reference

_ZEROS = ("IIR", "ASHRAE", "NBP")
_STATE = ("T", "p", "v", "rho", "x")


@contextmanager
def refusals() -> Iterator[None]:
    """Pass on what `reference_eos` refuses as our own error."""
    try:
        yield
    except reference_eos.InputError as error:
        raise InputError(str(error)) from None


def read_reference(given: Mapping[str, Any], zero: Any) -> Reference:
    """`zero` is the `reference_state` at the top of the job, if it has one there."""
    table = validated(ReferenceTable, given, "reference")
    with place("reference.eos"), refusals():
        reference = reference_eos.get(table.eos)
    if table.reference_state is None:
        return reference if zero is None else _with_zero(reference, zero, "reference_state")
    if zero is not None:
        raise InputError("reference_state: [reference] has one too; keep one of them")
    return _with_zero(reference, table.reference_state, "reference.reference_state")


def _with_zero(reference: Reference, zero: Any, path: str) -> Reference:
    if isinstance(zero, str):
        with place(path), refusals():
            if zero.upper() not in _ZEROS:
                raise InputError(f"{quoted(zero)} is not known; {choose(zero, _ZEROS)}")
            return reference.with_zero(zero.upper())
    if not isinstance(zero, dict) or len(zero) != 4 or set(zero) - set(_STATE) != {"h", "s"}:
        raise InputError(
            f'{path}: write "IIR", "ASHRAE" or "NBP", or two of {", ".join(_STATE)} with the h and s there, '
            'like { T = "0 degC", x = 0, h = "200 kJ/kg", s = "1 kJ/(kg K)" }'
        )
    state = {}
    for name, value in zero.items():
        with place(f"{path}.{name}"):
            state[name] = _quality(value) if name == "x" else quantity(value, name)
    h, s = state.pop("h"), state.pop("s")
    with place(path), refusals():
        return reference.with_zero(state=state, h=h, s=s)


def _quality(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given <= 1:
        raise InputError("write a number without quotes, from 0 for saturated liquid to 1 for saturated vapour")
    return float(given)
