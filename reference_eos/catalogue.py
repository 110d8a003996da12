"""References by name. Each equation's module is imported only when it is first needed."""

from difflib import get_close_matches

from .equation import Equation
from .errors import InputError
from .reference import Reference

_WATER = ("IAPWS-95", "IF97")


def names() -> list[str]:
    """The built-in references."""
    return [*_WATER, "CoolProp::<fluid>"]


def get(name: str) -> Reference:
    """The reference of that name, such as "IAPWS-95", "IF97" or "CoolProp::R134a". Case does not matter."""
    family, _, fluid = (part.strip() for part in str(name).lower().partition("::"))
    if family == "coolprop" and fluid in _fluids():
        return Reference(_coolprop, (_fluids()[fluid],))
    if not fluid and family == "iapws-95":
        return Reference(_coolprop, ("Water",))
    if not fluid and family == "if97":
        return Reference(_if97, (), ("1", "2", "3", "5"))
    known = {name.lower(): name for name in _WATER} | {k: f"CoolProp::{v}" for k, v in _fluids().items()}
    near = get_close_matches(fluid or family, known, n=1, cutoff=0)
    raise InputError(f"reference: {name!r} is not known; did you mean {known[near[0]]!r}?")


def _fluids() -> dict[str, str]:
    from .coolprop import fluid_names

    return fluid_names()


def _coolprop(fluid: str) -> Equation:
    from .coolprop import CoolPropFluid

    return CoolPropFluid(fluid)


def _if97(part: str | None = None) -> Equation:
    from .if97 import IF97, REGIONS

    return REGIONS[int(part)] if part else IF97()
