"""States spread over a region, on its edges, and on both sides of each cut: where a tolerance or a piece changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fitting.derive.chart import Chart, States, subset
from fitting.derive.checks import Check, Model, base_states, holds, select
from fitting.equations.equation import Mask
from fitting.errors import InputError
from fitting.terms.design import Indices
from fitting.terms.expression import names
from fitting.terms.jet import Array

_EDGE_SHARE = 0.04  # on each of the four edges
Labels = Callable[[States], Mask]


@dataclass(frozen=True)
class Sample:
    """States with their places on the chart. `partner` is the twin across a cut of a state next to one, else -1."""

    place: Array
    states: States
    partner: Indices

    def __len__(self) -> int:
        return len(self.place)

    @property
    def valid(self) -> Mask:
        """Where the reference has answered."""
        return np.asarray(np.all([np.isfinite(values) for values in self.states.values()], axis=0))

    def take(self, index: Indices) -> "Sample":
        renumbered = np.full(len(self) + 1, -1)
        renumbered[index] = np.arange(len(index))
        return Sample(self.place[index], subset(self.states, index), renumbered[self.partner[index]])

    def __add__(self, other: "Sample") -> "Sample":
        states = {name: np.r_[values, other.states[name]] for name, values in self.states.items()}
        partner = np.r_[self.partner, np.where(other.partner < 0, -1, other.partner + len(self))]
        return Sample(np.r_[self.place, other.place], states, partner)


def sample_at(chart: Chart, place: Array) -> Sample:
    return Sample(place, chart.at(place), np.full(len(place), -1))


def _scatter(side: int, count: int, rng: np.random.Generator, low: Array, high: Array) -> Array:
    """One point in each cell of a grid, which leaves smaller holes than chance does; and points on the box's edges."""
    cells, along = int(np.sqrt(count * (1 - 4 * _EDGE_SHARE))) + 1, int(count * _EDGE_SHARE) + 1
    inner = (np.indices((cells, cells)).reshape(2, -1).T + rng.random((cells * cells, 2))) / cells
    lines = [np.r_[0, (np.arange(along) + rng.random(along)) / along, 1] for _ in range(4)]
    edges = [np.c_[line, np.full(len(line), i % 2)][:, :: 1 if i < 2 else -1] for i, line in enumerate(lines)]
    unit = np.vstack([inner, *edges])
    return np.column_stack([np.full(len(unit), side), low * (1 - unit) + high * unit])


def draw(chart: Chart, count: int, rng: np.random.Generator) -> Sample:
    places = []
    for index, side in enumerate(chart.sides):
        places.append(_scatter(index, count // len(chart.sides), rng, np.zeros(2), np.ones(2)))
        # The table's isobars are finest at a corner.
        corners = side.knots[np.argsort(np.diff(np.log(side.p)), kind="stable")[:60]]
        places += [np.c_[np.full(len(corners), index), corners, np.full(len(corners), end)] for end in (0, 1)]
    sample = sample_at(chart, np.vstack(places))
    if (valid := sample.valid).mean() < 0.995:
        T, p = (sample.states[name][valid] for name in ("T", "p"))
        missing = [name for name, values in sample.states.items() if not np.isfinite(values).all()]
        raise InputError(
            f"{chart.reference.name} gives no {missing[0]} at {100 - 100 * valid.mean():.1f} % of the region's states"
            + (
                f"; it does between {T.min():.5g} and {T.max():.5g} K, {p.min():.5g} and {p.max():.5g} Pa"
                if len(T)
                else ""
            )
            + "; narrow the region"
        )
    return sample.take(np.flatnonzero(valid))


def around_critical_point(chart: Chart, count: int, rng: np.random.Generator) -> Sample:
    """States at every distance from it, for the sides that come near: errors have peaks of every width there."""
    critical, places = chart.reference.critical, [np.empty((0, 3))]
    for index, side in enumerate(chart.sides):
        at = int(np.abs(side.p - critical.p).argmin())
        if abs(side.p[at] / critical.p - 1) > 0.01 or not 0.998 * side.cold[at] < critical.T < 1.002 * side.hot[at]:
            continue
        isobar = np.c_[np.full(1001, index), np.full(1001, side.knots[at]), np.linspace(0, 1, 1001)]
        centre = isobar[np.nanargmin(np.abs(chart.at(isobar)["rho"] - critical.rho))]
        # Each axis has a scale of its own, since the dome's top is flat.
        moves = rng.choice([-1, 1], (count, 2)) * 10 ** rng.uniform(-4, -0.7, (count, 2))
        places.append(np.c_[np.full(count, index), (centre[1:] + moves).clip(0, 1)])
    sample = sample_at(chart, np.vstack(places))
    return sample.take(np.flatnonzero(sample.valid))


def labeller(checks: Sequence[Check], model: Model) -> Labels:
    """For each state, on which side of each cut of these checks it lies. They all have one region."""
    forward = max((check.forward for check in checks), key=len)
    cuts = list(dict.fromkeys((x, moved and not names(x) <= {"T", "p"}) for check in checks for x, moved in check.cuts))

    def labels(states: States) -> Mask:
        base = base_states(forward, model, states) if any(moved for _, moved in cuts) else states
        sides = [holds(condition, base if moved else states) for condition, moved in cuts]
        return np.array(sides, bool).reshape(len(cuts), len(states["T"])).T

    return labels


def twins(chart: Chart, labels: Labels, a: Array, b: Array, cut: Indices, steps: int) -> Sample:
    """Close in on a cut between places a and b. Returns all the twins from a's side, then those from b's."""
    row = np.arange(len(a))
    side = labels(chart.at(a))[row, cut]
    for _ in range(steps if len(a) else 0):
        middle = (a + b) / 2
        same = (labels(chart.at(middle))[row, cut] == side)[:, None]
        a, b = np.where(same, middle, a), np.where(same, b, middle)
    place = np.r_[a, b]
    states = chart.at(place)
    # Where the reference itself jumps, as IF97 does at the critical point, the two are no neighbours.
    close = np.tile(np.abs(np.diff(states["s"].reshape(2, -1), axis=0)[0]) < 5e-3 * chart.reference.R, 2)
    return Sample(place, states, np.where(close, np.r_[row + len(a), row], -1))


def _with_twins(chart: Chart, sample: Sample, labels: Labels, most: int, rng: np.random.Generator) -> Sample:
    sides = labels(sample.states)
    if not sides.size:
        return sample
    on_edge = (sample.place[:, 1:] % 1 == 0).any(axis=1)
    pairs = []
    # Neighbours along an edge come first: between them lie the corners of the pieces.
    for index, neighbours in ((np.flatnonzero(on_edge), 5), (np.arange(len(sample)), 5)):
        near = index[KDTree(sample.place[index] * [10, 1, 1]).query(sample.place[index] * [10, 1, 1], neighbours)[1]]
        first, second = np.repeat(index, neighbours), near.ravel()
        for cut, side in enumerate(sides.T):
            across = np.flatnonzero(side[first] & ~side[second])
            pairs += [(first[i], second[i], cut) for i in rng.permutation(across)[:most]]
    if not pairs:
        return sample
    a, b, cuts = np.array(pairs).T
    found = twins(chart, labels, sample.place[a], sample.place[b], cuts, 22)
    return sample + found.take(np.flatnonzero(found.valid))


def cover(chart: Chart, sample: Sample, checks: Sequence[Check], model: Model, rng: np.random.Generator) -> Sample:
    """Add states where a piece has few, and twins along the cuts."""
    count = len(sample)
    for check in {check.cell.name: check for check in checks if not check.seam and len(check.siblings) > 1}.values():
        base = base_states(check.forward, model, sample.states)
        mine = select(check, base, sample.partner)
        if not 0 < len(mine) < count / 2:
            continue
        for side in np.unique(sample.place[mine, 0]):
            places = sample.place[mine][sample.place[mine, 0] == side, 1:]
            low, high = (places.min(axis=0) - 0.02).clip(0, 1), (places.max(axis=0) + 0.02).clip(0, 1)
            more = sample_at(chart, _scatter(int(side), len(places) * count // len(mine), rng, low, high))
            sample = sample + more.take(np.flatnonzero(more.valid))
    return _with_twins(chart, sample, labeller(checks, model), count // 40, rng)
