"""Precise equations of state and saturation, in SI and per unit mass.

>>> water = get("IF97")
>>> round(water.state(T=300.0, p=3e6).h)
115331
"""

from .catalogue import get, names
from .custom import cubic, from_helmholtz
from .errors import InputError
from .reference import Reference
from .state import Saturation, State

__all__ = ["InputError", "Reference", "Saturation", "State", "cubic", "from_helmholtz", "get", "names"]
