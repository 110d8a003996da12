"""The range of an equation in its own inputs, as strips between piecewise linear bounds."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from fitting.derive.chart import Chart, States, subset
from fitting.derive.sampling import Sample
from fitting.equations.equation import Strip
from fitting.terms.jet import Array

_ALONG_EDGE = 500
# The bounds may be off by this part of the region's extent or, where it is thin, of its local width.
_OF_EXTENT, _OF_WIDTH = 1e-4, 2e-3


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
    """The least and greatest y of a curve over each interval between knots."""
    low, high = np.full(len(knots) - 1, np.inf), np.full(len(knots) - 1, -np.inf)
    turns = np.flatnonzero(np.diff(np.sign(np.diff(x)))) + 1
    for start, end in zip(np.r_[0, turns], np.r_[turns, len(x) - 1], strict=True):
        order = slice(None, None, 1 if x[end] >= x[start] else -1)
        xs, ys = x[start : end + 1][order], y[start : end + 1][order]
        within = np.flatnonzero((knots >= xs[0]) & (knots <= xs[-1]))
        crossings = np.interp(knots[within], xs, ys)
        cells = np.r_[within - 1, within, np.searchsorted(knots, xs) - 1].clip(0, len(low) - 1)
        np.minimum.at(low, cells, np.r_[crossings, crossings, ys])
        np.maximum.at(high, cells, np.r_[crossings, crossings, ys])
    return low, high


def _outwards(value: float, step: float) -> float:
    """Move a value by about `step`, to a number with few digits."""
    return float(np.round(value + 1.1 * step, 1 - int(np.floor(np.log10(abs(step)))))) if step else value


def _narrowed(knots: Array, low: Array, high: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Cut the bounds down to about a hundredth of the way around a dense set of points."""
    coarse = np.unique(np.quantile(x, 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 60))))
    spans = [y[(x >= coarse[max(i - 2, 0)]) & (x <= coarse[min(i + 2, len(coarse) - 1)])] for i in range(len(coarse))]
    least, most = np.array([(span.min(), span.max()) for span in spans]).T
    margin = 0.005 * np.ptp(y)
    low, high = (
        np.maximum(low, np.interp(knots, coarse, least) - margin),
        np.minimum(high, np.interp(knots, coarse, most) + margin),
    )
    first, last = np.searchsorted(knots, [x.min() - 0.003 * np.ptp(x), x.max() + 0.003 * np.ptp(x)])
    within = slice(max(first - 1, 0), last + 1)
    return knots[within], np.minimum(low, high)[within], np.maximum(low, high)[within]


def _strip(curves: Sequence[States], along: str, across: str, piece: States | None = None) -> tuple[Strip, float]:
    """A strip around the curves, or around that share of them which the states of `piece` fill; and its area."""
    x = np.concatenate([curve[along] for curve in curves])
    y = np.concatenate([curve[across] for curve in curves])
    scale = np.abs(x) if along in ("p", "v", "rho") else np.full(len(x), np.ptp(x))
    reach = _OF_EXTENT * np.minimum(scale, np.ptp(x))
    fine = np.unique(x)
    fine = np.interp(np.arange(4 * len(fine) - 3) / 4, np.arange(len(fine)), fine)
    fine = fine[np.r_[True, np.diff(fine) > 1e-9 * np.abs(fine[1:])]]
    fine[-1] = x.max()
    bounds = np.array([_envelope(curve[along], curve[across], fine) for curve in curves])
    low, high = bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)
    # A knot covers the cells on both of its sides.
    low, high = (
        np.minimum(np.r_[low[0], low], np.r_[low, low[-1]]),
        np.maximum(np.r_[high[0], high], np.r_[high, high[-1]]),
    )
    fine, low, high = (values[np.isfinite(low)] for values in (fine, low, high))
    if piece is not None:
        fine, low, high = _narrowed(fine, low, high, piece[along], piece[across])
    extent = np.minimum(np.abs(low), np.ptp(y)) if across in ("p", "v", "rho") else np.ptp(y)
    slack = np.clip(_OF_WIDTH * (high - low), 0.1 * _OF_EXTENT * extent, _OF_EXTENT * extent)
    keep, pending = {0, len(fine) - 1}, [(0, len(fine) - 1)]
    while pending:  # Douglas and Peucker's simplification, of both bounds at once
        a, b = pending.pop()
        part, ends = slice(a, b + 1), [a, b]
        off = [np.abs(np.interp(fine[part], fine[ends], bound[ends]) - bound[part]) for bound in (low, high)]
        excess = np.maximum(*off) / np.minimum(slack[part], np.interp(fine[part], fine[ends], slack[ends]))
        if excess.max() > 1:
            keep.add(worst := a + int(excess.argmax()))
            pending += [(a, worst), (worst, b)]
    kept = sorted(keep)
    knots = [_outwards(fine[0], -reach[x.argmin()]), *fine[kept].tolist(), _outwards(fine[-1], reach[x.argmax()])]
    kept = [kept[0], *kept, kept[-1]]
    lows, highs = (
        tuple(_outwards(bound[i], sign * 2 * slack[i]) for i in kept) for bound, sign in ((low, -1), (high, 1))
    )
    return Strip(along, across, tuple(knots), lows, highs), float(np.trapezoid(high - low, fine))


def _direction(curve: States, inputs: Sequence[str]) -> tuple[tuple[str, str], float]:
    """The better of the two ways to lay a strip, and how much of that strip the curve fills."""
    first, second = inputs
    area, other = _strip([curve], first, second)[1], _strip([curve], second, first)[1]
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
            found.append(_strip([curve, moved(curve)], *_direction(curve, inputs)[0], mine)[0])
    return tuple(found)
