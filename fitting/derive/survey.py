"""Find the largest errors: a dense sample of fresh states, then a local search from each peak.

The search needs no derivatives, because the errors have kinks at the corners of a region and jumps at its cuts. Around
each peak it scatters a cloud of states, moves to the worst and shrinks the cloud. Where a cloud straddles a cut, it
also tries the twins on that cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fitting.derive.chart import Chart, subset
from fitting.derive.checks import SIGNS, Check, Errors, Model, base_states, errors, select
from fitting.derive.problem import Problem
from fitting.derive.sampling import Sample, around_critical_point, cover, draw, labeller, sample_at, twins
from fitting.terms.design import Indices
from fitting.terms.jet import Array

_CLOUD, _ROUNDS, _SHRINK = 10, 18, 0.63
# Besides error/tolerance, the largest absolute and relative errors are stated, so they get searches of their own.
_PEAKS = (100, 8, 8)


@dataclass(frozen=True)
class Finding:
    """A check's errors at the sample's states, the last `peaks` of which the local search found."""

    check: Check
    sample: Sample
    errors: Errors
    peaks: int


def peaks(size: Array, place: Array, above: float, most: int, radius: float = 0.03) -> Indices:
    """The points where `size` exceeds `above` and has a local maximum, largest first."""
    over = np.flatnonzero(size > above)
    over = over[np.argsort(-size[over], kind="stable")]
    cells = np.floor(place[over] / radius).astype(np.int64) @ np.array([1 << 32, 1 << 16, 1])
    over = over[np.sort(np.unique(cells, return_index=True)[1])][: 6 * most]
    near = np.ones((len(over), len(over)), bool)
    for x in place[over].T:
        near &= np.abs(x[:, None] - x) < radius
    return over[~np.tril(near, -1).any(axis=1)][:most]


def _sizes(found: Errors) -> Array:
    with np.errstate(all="ignore"):
        sizes = np.abs([found.ratio, found.error, found.error / found.value])
    return np.where(np.isnan(sizes), np.inf, sizes)


def applicable(check: Check, model: Model, sample: Sample) -> Indices:
    decided = len(check.siblings) > 1 or check.cell.where or check.seam
    base = base_states(check.forward, model, sample.states) if decided else sample.states
    mine = select(check, base, sample.partner)
    return np.asarray(mine[sample.valid[mine]])


def _clouds(
    chart: Chart, checks: Sequence[Check], model: Model, centres: Array, radius: float, rng: np.random.Generator
) -> tuple[Sample, Indices]:
    """States around each centre, and the centre that each belongs to."""
    place = np.repeat(centres, _CLOUD, axis=0)
    moves = rng.uniform(-radius, radius, (len(centres), _CLOUD, 2))
    # Moves along one axis follow an edge; mirrored moves make sure that a cloud has points on both sides of a cut.
    moves[:, 0, 1] = moves[:, 1, 0] = 0
    moves[:, _CLOUD // 2 :] = -moves[:, : _CLOUD // 2]
    place[:, 1:] = (place[:, 1:] + moves.reshape(-1, 2)).clip(0, 1)
    cloud, centre = sample_at(chart, place), np.repeat(np.arange(len(centres)), _CLOUD)
    labels = labeller(checks, model)
    sides = labels(cloud.states)
    other = centre * _CLOUD + (np.arange(len(place)) + 1) % _CLOUD
    first, cut = np.nonzero(sides != sides[other])
    if not len(first):
        return cloud, centre
    # Along an edge, the two points that straddle the cut enclose a corner of the pieces.
    ends = np.flatnonzero(np.arange(len(place)) % _CLOUD < 2)
    extra, along = np.nonzero(sides[ends] != sides[ends + _CLOUD // 2])
    first, second = np.r_[first, ends[extra]], np.r_[other[first], ends[extra] + _CLOUD // 2]
    found = twins(chart, labels, place[first], place[second], np.r_[cut, along], max(4, int(np.log2(radius / 1e-7))))
    return cloud + found, np.r_[centre, centre[first], centre[first]]


def _climb(
    chart: Chart, checks: Sequence[Check], model: Model, sample: Sample, rng: np.random.Generator
) -> list[Finding]:
    own = [sample.take(applicable(check, model, sample)) for check in checks]
    starts = []
    for number, (check, some) in enumerate(zip(checks, own, strict=True)):
        for metric, size in enumerate(_sizes(errors(check, model, some.states)) if len(some) else ()):
            most = _PEAKS[metric] // (8 if check.kind in SIGNS else 1)
            starts += [
                (number, metric, size[i], *some.place[i])
                for i in peaks(size, some.place, 0.8 * size.max(), most, 0.015)
            ]
    table = np.array(starts).reshape(-1, 6)
    of_check, metric_of, best, centres = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2], table[:, 3:]
    active = np.arange(len(table))
    for step in range(_ROUNDS if len(table) else 0):
        # A peak stays in the race while what it may still gain could make it the highest of its kind.
        highest = np.zeros(len(checks) * len(_PEAKS))
        np.maximum.at(highest, kind := of_check * len(_PEAKS) + metric_of, best)
        active = active[best[active] >= (1 - 0.2 * _SHRINK**step) * highest[kind[active]]]
        cloud, centre = _clouds(chart, checks, model, centres[active], 0.015 * _SHRINK**step, rng)
        peak = active[centre]
        for number in np.unique(of_check):
            near = np.flatnonzero(of_check[peak] == number)
            near = near[applicable(checks[number], model, cloud.take(near))]
            if len(near):
                sizes = _sizes(errors(checks[number], model, subset(cloud.states, near)))
                size = sizes[metric_of[peak[near]], np.arange(len(near))]
                for i in np.flatnonzero(size > best[peak[near]]):
                    if size[i] > best[peak[near[i]]]:
                        best[peak[near[i]]], centres[peak[near[i]]] = size[i], cloud.place[near[i]]
    tops, findings = sample_at(chart, centres), []
    for number, (check, some) in enumerate(zip(checks, own, strict=True)):
        if len(some):
            whole = some + tops.take(np.flatnonzero((of_check == number) & tops.valid))
            findings.append(Finding(check, whole, errors(check, model, whole.states), len(whole) - len(some)))
    return findings


def survey(
    problem: Problem, checks: Sequence[Check], model: Model, count: int, rng: np.random.Generator
) -> list[Finding]:
    """Checks that apply to no state, such as the seam of two pieces that do not touch, give no finding."""
    findings = []
    for region, chart in problem.charts.items():
        if here := [check for check in checks if check.cell.region == region and not check.point]:
            sample = draw(chart, count, rng) + around_critical_point(chart, count // 10, rng)
            findings += _climb(chart, here, model, cover(chart, sample, here, model, rng), rng)
    for check in checks:
        if check.point:
            point = problem.point(check)
            findings.append(Finding(check, point, errors(check, model, point.states), 0))
    return findings
