"""Short explicit equations for fluid properties, within the errors that you allow.

>>> steam = fitting.run("steam-turbine", effort="quick")  # or fitting.load("out/steam-turbine")
>>> steam.T(p=3e6, h=3.0e6)
"""

import importlib as _importlib
import typing as _typing

from fitting.errors import InputError

__all__ = ["InputError", "load", "minimax", "process", "run", "select_terms"]

# Loaded at first use: CoolProp and Numba take seconds to import, and evaluating a result needs neither.
_HOMES = {
    "load": "fitting.equations.file",
    "minimax": "fitting.solve.minimax",
    "run": "fitting.batch.runner",
    "select_terms": "fitting.solve.selection",
}

if _typing.TYPE_CHECKING:
    from fitting import process
    from fitting.batch.runner import run
    from fitting.equations.file import load
    from fitting.solve.minimax import minimax
    from fitting.solve.selection import select_terms
else:

    def __getattr__(name: str) -> object:
        if name == "process":
            return _importlib.import_module("fitting.process")
        if name not in _HOMES:
            raise AttributeError(f"module 'fitting' has no attribute {name!r}")
        return getattr(_importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
