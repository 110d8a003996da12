"""The single-phase equations of a whole fluid: their data, and the splitting of a region where one would be long."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander2d

from fitting.derive.chart import States
from fitting.derive.checks import allowed
from fitting.derive.data import guard_of
from fitting.derive.job import Wanted
from fitting.derive.sampling import Sample
from fitting.derive.weighting import Data
from fitting.derive.whole.curves import curve_values
from fitting.derive.whole.lines import SIDES, Fluid, saturated
from fitting.equations.equation import Equation, Mask
from fitting.equations.whole import Split
from fitting.solve.linear import orthonormal
from fitting.terms.design import Indices, Rows, stack
from fitting.terms.jet import Array

# The pull onto the curves may use this part of the tolerance, and the equations keep clear of the last of it.
_PULL, _OWN = 0.36, 0.975
# The step at the critical pressure, as a part of the tolerance.
_PIN = 1.5e-4
# Between these parts of the critical pressure, liquid and vapour pass into equations that wrap around the dome.
_WRAP = (0.7, 0.76)
_OVERLAP = 0.05
_STATE, _LINE, _SLOPE, _POINT = range(4)
_MOST = {_STATE: (6000, 280), _LINE: (800, 50), _SLOPE: (1200, 40), _POINT: (1, 1)}  # in the pool, in the base


@dataclass(frozen=True)
class Demands:
    """All rows of one function. `vapour` tells their side, `slope` their output's slope in the second input."""

    rows: Rows
    kind: Array
    vapour: Mask
    slope: Array

    def __add__(self, other: "Demands") -> "Demands":
        rest = (np.r_[getattr(self, name), getattr(other, name)] for name in ("kind", "vapour", "slope"))
        return Demands(stack([self.rows, other.rows]), *rest)


@dataclass(frozen=True)
class Cell:
    """Where one equation holds: a phase or both, between bounds on each input."""

    side: str | None
    bounds: tuple[tuple[float, float], ...] = ((-np.inf, np.inf),) * 2

    def holds(self, demands: Demands) -> Mask:
        mine = np.ones(len(demands.kind), bool) if self.side is None else demands.vapour == (self.side == "vapour")
        for x, (low, high) in zip(demands.rows.inputs.values(), self.bounds, strict=True):
            mine &= (x >= low) & (x <= high)
        return mine

    def cut(self, axis: int, low: float, high: float) -> "Cell":
        new = max(low, self.bounds[axis][0]), min(high, self.bounds[axis][1])
        return replace(self, bounds=(*self.bounds[:axis], new, *self.bounds[axis + 1 :]))


@dataclass(frozen=True)
class Cut:
    axis: int
    start: float
    end: float
    below: Cell
    above: Cell


def least_slope(fluid: Fluid, wanted: Wanted, tolerance: Array) -> Array:
    """T rises at least this steeply, even at the critical point, so that the pull cannot turn it."""
    return 0.15 * tolerance / fluid.band(wanted.function.inputs[1])


def _slope(wanted: Wanted, states: States) -> Array:
    return (states["T"] if wanted.function.inputs[1] == "s" else 1.0) / states["cp"]


def state_demands(fluid: Fluid, wanted: Wanted, curves: Mapping[str, Equation], sample: Sample) -> Demands:
    assert fluid.chart
    states, output, name = sample.states, wanted.function.output, wanted.function.inputs[1]
    vapour = np.array([side.phase == "vapour" for side in fluid.chart.sides])[sample.place[:, 0].astype(int)]
    on = curve_values(curves, states["p"].clip(*fluid.phases.pressures))
    t = np.abs(states[name] - np.where(vapour, on[f"{name}_vapour"], on[f"{name}_liquid"])) / fluid.band(name)
    pulled = np.where((states["p"] < fluid.critical["p"]) & (t < 1), 1 - t * t * (3 - 2 * t), 0.0)
    tolerance, slope = allowed(wanted.tolerances[output], output, states), _slope(wanted, states)
    rows = Rows({"p": states["p"], name: states[name]}, states[output], (_OWN - _PULL * pulled) * tolerance)
    demands = Demands(rows, np.full(len(rows), _STATE), vapour, slope)
    if output != "T":
        return demands
    least, step = least_slope(fluid, wanted, tolerance), fluid.band(name) / 50
    low, high = np.maximum(0.6 * slope, least), 2 * slope + 4 * least
    rises = replace(
        rows, tolerance=step * (high - low) / 2, step=np.full(len(rows), step), rise=step * (high + low) / 2
    )
    flat = np.flatnonzero(slope < 40 * least)
    return demands + Demands(rises.take(flat), np.full(len(flat), _SLOPE), vapour[flat], slope[flat])


def line_demands(fluid: Fluid, wanted: Wanted, curves: Mapping[str, Equation], rng: np.random.Generator) -> Demands:
    """On the lines an equation must come close to the curves, and at the critical point it must hit them."""
    assert fluid.chart
    output, name, pc = wanted.function.output, wanted.function.inputs[1], fluid.critical["p"]
    lines, found = saturated(fluid.job.reference, fluid.pressures(1500, rng)), []
    closing = pc * (1 - np.r_[np.geomspace(1e-7, 1e-10, 12), 0.0]) if fluid.reaches_critical else np.empty(0)
    for side in SIDES:
        p = np.r_[lines[side]["p"], closing]
        line = {key: np.r_[x, np.full(len(closing), x[-1])] for key, x in lines[side].items()}
        on, tolerance = curve_values(curves, p), allowed(wanted.tolerances[output], output, line)
        fading = np.minimum(np.sqrt(1 - p / pc) / 0.03, 1) if fluid.reaches_critical else 1.0
        slope, pull = _slope(wanted, line), np.maximum(_PULL * fading, _PIN) * tolerance
        low, high = -pull, pull
        if output == "T":
            least = least_slope(fluid, wanted, tolerance)
            # A pull that steepens T is harmless; one that flattens it must leave it half its slope.
            flattening = np.minimum(pull, np.maximum(0.6 * slope, least) * fluid.band(name) / 3)
            steepening = np.minimum(
                np.maximum(pull, 2 * least * np.abs(on[f"{name}_{side}"] - fluid.critical[name])), _PULL * tolerance
            )
            low, high = (-steepening, flattening) if side == "liquid" else (-flattening, steepening)
        target = on["T_sat" if output == "T" else f"{output}_{side}"] + (low + high) / 2
        rows = Rows({"p": p, name: on[f"{name}_{side}"]}, target, (high - low) / 2)
        used = np.flatnonzero(
            replace(fluid.chart, sides=tuple(x for x in fluid.chart.sides if x.phase == side)).reaches(line, 0.1)
        )
        found.append(
            Demands(
                rows.take(used),
                np.where(p == pc, _POINT, _LINE)[used],
                np.full(len(used), side == "vapour"),
                slope[used],
            )
        )
    return found[0] + found[1]


def first_cells(fluid: Fluid) -> dict[str, Cell | Cut]:
    """For each phase that the region holds. Only equations that hold on both sides can pass the critical point."""
    assert fluid.chart
    start, end = (float(f"{part * fluid.critical['p']:.3g}") for part in _WRAP)
    sides = [side.phase for side in fluid.chart.sides]
    if not fluid.reaches_critical or len(sides) == 1:
        return {side: Cell(side) for side in sides}
    low = {side.phase: side.p[0] < 0.8 * start for side in fluid.chart.sides}
    wrap = Cell(None).cut(0, start if all(low.values()) else -np.inf, np.inf)
    return {
        side: Cut(0, start, end, Cell(side).cut(0, -np.inf, end), wrap) if all(low.values()) else wrap for side in sides
    }


def cell_data(cell: Cell, demands: Demands, keep_from: int, rng: np.random.Generator) -> Data:
    """A share of each kind of row, with all rows from number `keep_from` on."""
    pool: list[Indices] = []
    mine, base = cell.holds(demands), []
    for kind, (most, first) in _MOST.items():
        index = rng.permutation(np.flatnonzero(mine & (demands.kind == kind)))
        # Weighting by a row's distance from the middle favours the edges, where errors grow fastest.
        ranks = [np.argsort(np.argsort(x[index])) / max(len(index) - 1, 1) for x in demands.rows.inputs.values()]
        inner = np.prod([np.sqrt(r * (1 - r)) + 0.02 for r in ranks], axis=0)
        index = index[np.argsort(inner * rng.exponential(size=len(index)))]
        base.append(sum(map(len, pool)) + np.arange(min(first, len(index))))
        pool.append(np.r_[index[:most], index[most:][index[most:] >= keep_from]])
    rows = demands.rows.take(index := np.concatenate(pool))
    if rows.step is not None and not rows.step.any():
        rows = replace(rows, step=None, rise=None)
    ranks = [np.argsort(np.argsort(x)) / len(rows) for x in rows.inputs.values()]
    return Data(
        rows, np.concatenate(base), np.c_[demands.kind[index], ranks[0], ranks[1]], guard_of([dict(rows.inputs)])
    )


def _roughness(cell: Cell, demands: Demands) -> float:
    """The logarithm of the rms error/tolerance that a dense polynomial leaves."""
    index = np.flatnonzero(cell.holds(demands) & (demands.kind == _STATE))
    rows = demands.rows.take(index[:: 1 + len(index) // 1000])
    if len(index) < 400:
        return np.inf
    p, y = rows.inputs.values()
    target, tolerance = rows.target, rows.tolerance
    if target.min() > 0:
        target, tolerance = np.log(target), tolerance / target
    errors = []
    for x in (p, np.log(p), p**0.25):
        a, b = (2 * (u - u.min()) / np.ptp(u) - 1 for u in (x, y))
        A = chebvander2d(a, b, [4, 5]) / tolerance[:, None]
        errors.append(np.mean(orthonormal(A).remainder(target / tolerance) ** 2))
    return float(np.log(min(errors) + 1e-2) / 2)


def _cuts(cell: Cell, demands: Demands, monotone: bool) -> Iterator[Cut]:
    mine = cell.holds(demands) & (demands.kind == _STATE)
    for axis, x in enumerate(demands.rows.inputs.values()):
        for middle in np.quantile(x[mine], [0.2, 0.35, 0.5, 0.65, 0.8]):
            half = _OVERLAP * (min(np.ptp(x[mine]), 2 * middle) if axis == 0 else np.ptp(x[mine]))
            digits = 1 - int(np.floor(np.log10(half)))
            start, end = (float(round(middle + sign * half, digits)) for sign in (-1, 1))
            blended = mine & (x > start) & (x < end)
            # Two equations may differ by twice the tolerance, and the blend must not make T fall over that.
            if not (
                axis and monotone and (0.3 * demands.slope * (end - start) < 3 * demands.rows.tolerance)[blended].any()
            ):
                yield Cut(axis, start, end, cell.cut(axis, -np.inf, end), cell.cut(axis, start, np.inf))


def best_cut(cell: Cell, demands: Demands, monotone: bool) -> Cut | None:
    scored = [
        (np.logaddexp(_roughness(x.below, demands), _roughness(x.above, demands)), x)
        for x in _cuts(cell, demands, monotone)
    ]
    return min((pair for pair in scored if pair[0] < np.inf), key=lambda pair: pair[0], default=(0, None))[1]


def tree(node: Cell | Cut, cuts: Mapping[Cell, Cut], names: Mapping[Cell, str], inputs: tuple[str, ...]) -> Split | str:
    cut = cuts.get(node) if isinstance(node, Cell) else node
    if cut is None:
        assert isinstance(node, Cell)
        return names[node]
    return Split(inputs[cut.axis], cut.start, cut.end, *(tree(x, cuts, names, inputs) for x in (cut.below, cut.above)))
