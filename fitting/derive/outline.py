"""The range of an equation in its own inputs, as strips between piecewise linear bounds."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from fitting.derive.chart import Chart, States, subset
from fitting.derive.sampling import Sample
from fitting.equations.equation import Strip
from fitting.terms.jet import Array

_ALONG_EDGE = 500
# The range reaches beyond the region by up to twice this part of its extent, and by less if the region is thin.
_MARGIN = 4e-4


def border(chart: Chart, side: int, first: float = 0.0, last: float = 1.0) -> States:
    """A closed curve around one side of a chart, or around its band between two isobars."""
    knots = chart.sides[side].knots
    along = np.unique(np.r_[np.linspace(first, last, int(_ALONG_EDGE * (last - first)) + 2), knots.clip(first, last)])
    across = np.linspace(0, 1, _ALONG_EDGE // 2)
    u = np.r_[along, np.full(len(across), last), along[::-1], np.full(len(across), first)]
    w = np.r_[np.zeros(len(along)), across, np.ones(len(along)), across[::-1]]
    states = chart.at(np.c_[np.full(len(u), side), u, w])
    known = np.flatnonzero(np.isfinite(states["h"]))
    return {name: values[np.r_[known, known[0]]] for name, values in states.items()}


def _envelope(x: Array, y: Array, knots: Array) -> tuple[Array, Array]:
    """The least and greatest y of a curve at each knot; infinite where it has none."""
    low, high = np.full(len(knots), np.inf), np.full(len(knots), -np.inf)
    direction = np.sign(np.diff(x))
    moving = np.flatnonzero(direction)
    turns = moving[1:][np.diff(direction[moving]) != 0]
    for start, end in zip(np.r_[0, turns], np.r_[turns, len(x) - 1], strict=True):
        order = slice(None, None, 1 if x[end] >= x[start] else -1)
        xs, ys = x[start : end + 1][order], y[start : end + 1][order]
        within = slice(np.searchsorted(knots, xs[0]), np.searchsorted(knots, xs[-1], "right"))
        crossings = np.interp(knots[within], xs, ys)
        low[within], high[within] = np.minimum(low[within], crossings), np.maximum(high[within], crossings)
    at = np.searchsorted(knots, x).clip(0, len(knots) - 1)
    np.minimum.at(low, at, y)
    np.maximum.at(high, at, y)
    return low, high


def _unit(name: str, values: Array, whole: Array) -> Array:
    """The size against which an error in an input is small or large."""
    extent = np.full(len(values), np.ptp(whole))
    return np.minimum(np.abs(values), extent) if name in ("p", "v", "rho") else extent


def _around(piece: States, along: str, across: str, knots: Array) -> tuple[Array, Array]:
    """Bounds that keep about a hundredth of the way around a dense set of states."""
    x, y = piece[along], piece[across]
    coarse = np.unique(np.quantile(x, 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 40))))
    before, after = np.r_[coarse[0], coarse[:-1]] - 0.01 * np.ptp(x), np.r_[coarse[1:], coarse[-1]] + 0.01 * np.ptp(x)
    spans = [y[(x >= start) & (x <= end)] for start, end in zip(before, after, strict=True)]
    least, most = np.array([(span.min(), span.max()) for span in spans]).T
    margin, reach = 0.005 * np.ptp(y), 0.003 * np.ptp(x)
    beyond = np.where((knots < x.min() - reach) | (knots > x.max() + reach), np.inf, 0.0)
    return np.interp(knots, coarse, least) - margin + beyond, np.interp(knots, coarse, most) + margin - beyond


def strip(curves: Sequence[States], along: str, across: str, piece: States | None = None) -> Strip:
    """A strip around the curves, or around that share of them which the states of `piece` fill.

    The curves are widened three times over. The strip follows the middle bounds, with as few knots as keep it between
    the inner and the outer ones.
    """
    x, y = (np.concatenate([curve[name] for curve in curves]) for name in (along, across))
    width = np.ptp(_envelope(curves[0][along], curves[0][across], np.unique(curves[0][along])), axis=0).max()
    margin = _MARGIN * float(np.clip(8 * width / np.ptp(y), 0.05, 1))

    def moved(values: Array, times: float) -> Array:
        return values + times * margin * _unit(along, values, x)

    knots = np.unique(np.concatenate([moved(x, times) for times in (-1, -0.2, 0, 0.2, 1)]))
    if piece:
        knots = np.union1d(
            knots,
            np.clip(piece[along].min() + np.ptp(piece[along]) * np.linspace(-0.002, 1.002, 300), knots[0], knots[-1]),
        )
    limits = _around(piece, along, across, knots) if piece else (-np.inf, np.inf)

    def widened(times: float) -> Array:
        ahead, behind, here = (
            np.array([_envelope(moved(curve[along], t), curve[across], knots) for curve in curves])
            for t in (times, -times, 0)
        )
        # The moved curves give the bounds at the two ends of a knot's reach, and the knots within it the rest.
        reach = np.searchsorted(knots, [moved(knots, -times), moved(knots, times)]).T.ravel()
        low, high = (
            best.reduce(
                [*ahead[:, i], *behind[:, i], *(best.reduceat(np.r_[x, x[-1]], reach)[::2] for x in here[:, i])]
            )
            for i, best in enumerate((np.minimum, np.maximum))
        )
        low, high = np.maximum(low, limits[0]), np.minimum(high, limits[1])
        low, high = np.where(low <= high, [low, high], np.nan)
        return np.array([low - times * margin * _unit(across, low, y), high + times * margin * _unit(across, high, y)])

    inner, middle, outer = widened(0.2), widened(1), widened(2)
    some = np.isfinite(middle[0])
    knots, inner, middle, outer = knots[some], inner[:, some], middle[:, some], outer[:, some]
    keep, outwards = [0], np.array([[-1], [1]])

    def fits(a: int, b: int) -> bool:
        chord = middle[:, [a]] + np.diff(middle[:, [a, b]]) * (knots[a:b] - knots[a]) / (knots[b] - knots[a])
        return not ((outwards * (inner[:, a:b] - chord) > 0) | (outwards * (chord - outer[:, a:b]) > 0)).any()

    while (good := keep[-1] + 1) < len(knots):
        bad = len(knots)
        while bad - good > 1:
            good, bad = (half, bad) if fits(keep[-1], half := (good + bad) // 2) else (good, half)
        keep.append(good)
    # Ten digits are plenty, but must not make two knots equal.
    rows = {float(f"{knots[i]:.10g}"): [float(f"{bound:.10g}") for bound in middle[:, i]] for i in keep}
    low, high = zip(*rows.values(), strict=True)
    return Strip(along, across, tuple(rows), low, high)


def _area(curve: States, along: str, across: str) -> float:
    knots = np.unique(curve[along])
    low, high = _envelope(curve[along], curve[across], knots)
    return float(np.trapezoid(high - low, knots))


def _direction(curve: States, inputs: Sequence[str]) -> tuple[tuple[str, str], float]:
    """The better of the two ways to lay a strip, and how much of that strip the curve fills."""
    first, second = inputs
    area, other = _area(curve, first, second), _area(curve, second, first)
    filled = abs(float(np.trapezoid(curve[second] - curve[second].mean(), curve[first])))
    return ((first, second), filled / area) if area <= 1.003 * other else ((second, first), filled / other)


def strips(
    chart: Chart, inputs: Sequence[str], moved: Callable[[States], States], piece: Sample | None
) -> tuple[Strip, ...]:
    """The range of an equation. It holds the true states, and those that the forward equations have `moved`.

    A region that no one strip fits is cut into bands between isobars. `piece` holds the states of a subregion.
    """
    found = []
    for side in range(len(chart.sides)):
        mine = None if piece is None else moved(subset(piece.states, piece.place[:, 0] == side))
        if mine is not None and not len(mine["T"]):
            continue
        curves = [border(chart, side)]
        if piece is None and _direction(curves[0], inputs)[1] < 0.995:
            curves = [border(chart, side, *ends) for ends in pairwise(np.linspace(0, 1, 9))]
        for curve in curves:
            found.append(strip([curve, moved(curve)], *_direction(curve, inputs)[0], mine))
    return tuple(found)
