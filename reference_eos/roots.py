"""Many bracketed roots at once, without derivatives."""

from collections.abc import Callable

import numpy as np

from .points import Array, Index

# Takes trial values and the numbers of the problems that they belong to.
Residual = Callable[[Array, Index], Array]

_MOST_STEPS = 200


def bracketed_root(residual: Residual, a: Array, b: Array, f_a: Array, f_b: Array, tolerance: float) -> Array:
    """Chandrupatla's method: inverse quadratic interpolation where it is safe, bisection elsewhere.

    Where f_a and f_b have one sign, the result is the end with the smaller residual. At a jump it is the jump.
    """
    root = np.where(np.abs(f_a) <= np.abs(f_b), a, b)
    which = np.flatnonzero(np.sign(f_a) * np.sign(f_b) < 0)
    a, b, f_a, f_b = a[which], b[which], f_a[which], f_b[which]
    t = np.full(which.size, 0.5)
    for _ in range(_MOST_STEPS):
        if not which.size:
            break
        x = a + t * (b - a)
        f = residual(x, which)
        same = np.sign(f) == np.sign(f_a)
        c, f_c = np.where(same, a, b), np.where(same, f_a, f_b)
        a, f_a, b, f_b = x, f, np.where(same, b, a), np.where(same, f_b, f_a)
        root[which] = np.where(np.abs(f_a) <= np.abs(f_b), a, b)

        least = (tolerance + 4e-16 * np.abs(a)) / np.abs(b - a)
        xi, phi = (a - b) / (c - b), (f_a - f_b) / (f_c - f_b)
        t = f_a / (f_b - f_a) * f_c / (f_b - f_c) + (c - a) / (b - a) * f_a / (f_c - f_a) * f_b / (f_c - f_b)
        t = np.clip(np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), t, 0.5), least, 1 - least)
        going = (least < 0.5) & (np.abs(f) > 0)
        which, a, b, f_a, f_b, t = (array[going] for array in (which, a, b, f_a, f_b, t))
    return root
