"""References by name. CoolProp takes seconds to import, so it waits until a name needs it."""

from difflib import get_close_matches

from . import cubics, water
from .equation import Equation
from .errors import InputError
from .reference import Reference


def _fluids() -> dict[str, str]:
    from .coolprop import fluid_names

    return fluid_names()


def _coolprop(fluid: str) -> Equation:
    from .coolprop import CoolPropFluid

    return CoolPropFluid(fluid)


def _if97(part: str | None = None) -> Equation:
    from .if97 import IF97, REGIONS

    return REGIONS[int(part)] if part else IF97()


_WATER = {
    "IAPWS-95": Reference(_coolprop, ("Water",)),
    "IF97": Reference(_if97, (), ("1", "2", "3", "5")),
    "HGK": Reference(water.hgk, ()),
    "Saul-Wagner": Reference(water.saul_wagner, (58,)),
    "Saul-Wagner-38": Reference(water.saul_wagner, (38,)),
}
_ALIASES = {"IAPWS-IF97": "IF97", "IAPS-84": "HGK", "Saul-Wagner-58": "Saul-Wagner"}
_FAMILIES = ("CoolProp", *cubics.FAMILIES)


def names() -> list[str]:
    """The built-in references. `<fluid>` stands for any of CoolProp's fluids, by name or alias."""
    return [*_WATER, *(f"{family}::<fluid>" for family in _FAMILIES)]


def get(name: str) -> Reference:
    """The reference of that name, such as "IF97", "CoolProp::R134a" or "Soave::Propane". Case does not matter."""
    if not isinstance(name, str):
        raise InputError(f"reference: {name!r:.60} is not a name; use one of {', '.join(names())}")
    first, separator, fluid = (part.strip() for part in name.lower().partition("::"))
    waters = {known.lower(): _ALIASES.get(known, known) for known in (*_WATER, *_ALIASES)}
    families = {family.lower(): family for family in _FAMILIES}
    if not separator and first in waters:
        return _WATER[waters[first]]
    if first in families and fluid in _fluids():
        if first == "coolprop":
            return Reference(_coolprop, (_fluids()[fluid],))
        return Reference(cubics.from_coolprop, (families[first], _fluids()[fluid]))

    if separator:
        guess = f"{_nearest(first, families)}::{_nearest(fluid, _fluids())}"
    else:
        fluids = {alias: f"CoolProp::{known}" for alias, known in _fluids().items()}
        guess = _nearest(first, fluids | waters | {key: f"{known}::<fluid>" for key, known in families.items()})
    raise InputError(f'reference: {name!r:.60} is not known; did you mean "{guess}"? There are {", ".join(names())}')


def _nearest(word: str, known: dict[str, str]) -> str:
    longer = sorted(name for name in known if len(word) > 3 and name.startswith(word))
    return known[min(longer, key=len) if longer else get_close_matches(word[:60], known, n=1, cutoff=0)[0]]
