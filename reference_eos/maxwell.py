"""The tangent method for the Maxwell criterion, by Kretzschmar, Zschunke, Klinger and Dittmann.

Saturated volumes v_l and v_v have one pressure, which is also the mean pressure between them:

    p(v_l) = p(v_v) = p_m = -(f(v_v) - f(v_l)) / (v_v - v_l)

Replace the isotherm near each volume by its tangent, of slope a_l or a_v. If the common pressure is to be p_v + q,
the volumes change by (q + d)/a_l and q/a_v, with d = p_v - p_l, and the equal areas ask for A q^2 + B q + C = 0:

    A = (1/a_v - 1/a_l)/2,    B = (v_v - v_l) - d/a_l,    C = (v_v - v_l)(p_v - p_m) - d^2/(2 a_l)

The root of the discriminant is the new v_v - v_l, which settles its sign. This is the papers' quadratic (11) in
another unknown. Theirs, the change of v_l, cancels to nothing at low pressure and divides by zero where a_l = a_v.

Sources: Chemische Technik 40 (1988) 199, and Proceedings of the 11th International Conference on the Properties of
Steam (1990), whose equation numbers are used here. The papers do not print their damping: `_held_back`,
`_bounded` and `_outside_spinodals` are our own.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from .points import Array, Mask, Points

Isotherms = Callable[[Array, Array], Points]

QUANTITIES = ("p", "v_liquid", "v_vapour")
_MOST_STEPS = 300
# The reduced temperature up to which `_held_back` is not needed, and the steps stay those of the papers.
_DAMPED_FROM = 0.92
# Secants understate the swept area. Factors from 2 to 5 carry all of CoolProp's fluids through; 1 and 8 do not.
_CAUTION = 2.0
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Iterate:
    """One row of the papers' tables: the two volumes and the mean pressure between them."""

    p: Array
    v_liquid: Array
    v_vapour: Array


def tangent_method(
    at_Tv: Isotherms,
    T: Array,
    start: Array,
    T_critical: float,
    *,
    secant: bool = False,
    tolerance: float = 1e-12,
    stop_on: Collection[str] = QUANTITIES,
    iterates: list[Iterate] | None = None,
) -> Iterate:
    """Saturation at each T, or NaN. Row 0 of `start`, and of all pairs below, is the liquid; row 1 the vapour."""
    result = np.full((3, T.size), np.nan)
    watched = [QUANTITIES.index(name) for name in stop_on]
    which = np.arange(T.size)
    v, (p, f, slope, size) = _outside_spinodals(at_Tv, T, start, start * [[0.8], [4.0]])
    if secant:
        before = v * [[0.999], [1.001]]
        slope = (p - _evaluate(at_Tv, T, before)[0]) / (v - before)
    full_step, last_change = np.zeros(T.size, dtype=bool), np.full(T.size, np.inf)
    for _ in range(_MOST_STEPS):
        p_m = (f[0] - f[1]) / (v[1] - v[0])
        now = np.array([p_m, *v])
        # A step that was cut short says nothing of the distance to the solution.
        change = np.where(full_step, np.abs(now / result[:, which] - 1), np.inf)
        result[:, which] = now
        if iterates is not None:
            iterates.append(Iterate(*result.copy()))

        # Near the critical point, rounding in f moves the volumes by more than any fixed tolerance.
        noise = _ROUNDING * size.sum(axis=0) / (v[1] - v[0])
        floor = np.abs([noise / p_m, *(noise / (slope * v))])
        going = ~(change <= tolerance + np.minimum(floor, 1e-4))[watched].all(axis=0) & np.isfinite(p_m)
        # So does an equation whose terms cancel, as in cold water. Then small changes stop shrinking.
        largest = change.max(axis=0)
        going &= ~((largest < 1e-8) & (largest >= last_change))
        which, T, p_m, last_change = which[going], T[going], p_m[going], largest[going]
        if not which.size:
            break
        v_old, p_old, slope = v[:, going], p[:, going], slope[:, going]

        published, real = _corrections(v_old, p_old, p_m, slope)
        step = _bounded(v_old, np.where(_DAMPED_FROM * T_critical < T, _held_back(v_old, published, slope), published))
        v, (p, f, exact, size) = _outside_spinodals(at_Tv, T, v_old + step, v_old)
        slope = _secants(v, p, v_old, p_old, slope) if secant else exact
        full_step = real & (np.abs(v - v_old - published) <= 0.1 * np.abs(published) + 1e-13 * v).all(axis=0)
    result[:, which] = np.nan
    result[:, ~((result[0] > 0) & (result[2] > result[1] * (1 + 1e-6)))] = np.nan
    return Iterate(*result)


def _evaluate(at_Tv: Isotherms, T: Array, v: Array) -> Array:
    """p, f, dp/dv, and the size of the terms whose rounding errors are in f."""
    at = at_Tv(np.concatenate([T, T]), v.ravel())
    size = np.abs(at.h) + at.T * (np.abs(at.s) + np.abs(at.v * at.dp_dT))
    return np.array([at.p, at.h - at.p * at.v - at.T * at.s, at.dp_dv, size]).reshape(4, 2, -1)


def _corrections(v: Array, p: Array, p_m: Array, slope: Array) -> tuple[Array, Mask]:
    """Equations (11) to (13), and where they have a real solution."""
    gap, d = v[1] - v[0], p[1] - p[0]
    A = (1 / slope[1] - 1 / slope[0]) / 2
    B = gap - d / slope[0]
    C = gap * (p[1] - p_m) - d * d / (2 * slope[0])
    discriminant = B * B - 4 * A * C
    # Far from the solution the tangents may enclose no equal areas. The vertex comes closest.
    q = np.where(discriminant > 0, -2 * C / (B + np.sqrt(np.abs(discriminant))), -B / (2 * A))
    return np.array([(q + d) / slope[0], q / slope[1]]), discriminant > 0


def _held_back(v: Array, step: Array, slope: Array) -> Array:
    """Near the critical point, keep the phase that is ahead from following a wrong pressure into the dome.

    The common pressure is uncertain by about the area that the other phase's step sweeps, over the gap. A step
    inwards stops short by that much. This is of second order in the steps, so the end is as fast as ever.
    """
    doubt = _CAUTION * (np.abs(slope) * step * step)[::-1] / (v[1] - v[0])
    inwards = np.array([[1.0], [-1.0]])
    return np.where(step * inwards > 0, inwards * np.maximum(np.abs(step) - doubt / np.abs(slope), 0), step)


def _bounded(v: Array, step: Array) -> Array:
    """No volume crosses more than a share of the gap, so the two never meet in the trivial solution v_l = v_v."""
    gap = v[1] - v[0]
    liquid = np.clip(step[0], -0.2 * v[0], np.minimum(0.2 * v[0], 0.25 * gap))
    return np.array([liquid, np.maximum(step[1], -0.5 * gap)])


def _outside_spinodals(at_Tv: Isotherms, T: Array, v: Array, retreat: Array) -> tuple[Array, Array]:
    """The volumes and the equation's values there. One at which the isotherm rises goes halfway to `retreat`."""
    values = _evaluate(at_Tv, T, v)
    for _ in range(12):
        unstable = ~(values[2] < 0) | np.isnan(values[1])
        again = unstable.any(axis=0)
        if not again.any():
            break
        v = np.where(unstable, (v + retreat) / 2, v)
        values[:, :, again] = _evaluate(at_Tv, T[again], v[:, again])
    values[:, :, ~(values[2] < 0).all(axis=0)] = np.nan
    return v, values


def _secants(v: Array, p: Array, v_old: Array, p_old: Array, last: Array) -> Array:
    """Equation (14). Once a volume has settled its secant is noise or 0/0, and the last slope stays."""
    slope = (p - p_old) / (v - v_old)
    return np.where((np.abs(v - v_old) > 1e-9 * v) & (np.abs(p - p_old) > 1e-12 * np.abs(p)) & (slope < 0), slope, last)
