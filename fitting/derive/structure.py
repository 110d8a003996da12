"""Structure optimization in the style of Setzmann and Wagner (1989), with the frame as part of the structure.

The population is a set of lineages, each in one frame. A round either founds a lineage, from nothing or by mutating a
good one's frame, or gives a lineage a child by `regress`. Young lineages get the benefit of the doubt. Equations of
different lengths compare by the length at which each would be expected to meet the tolerance, and every round aims
at one term fewer than the shortest equation that has met it. The archive keeps the best of each length.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitting.derive.fit import Fit
from fitting.derive.regression import MAX_TERMS, regress
from fitting.derive.weighting import Data, Regression, correct_weights, steady_everywhere, supplement_data
from fitting.equations.properties import Function
from fitting.equations.scheme import operations
from fitting.terms.frames import Banks, Frames

# The pool's states miss the very top of each peak.
GOAL = 0.99
_POPULATION = 30
_PER_LENGTH = 4
_PATIENCE = 12
_OPERATIONS_PER_TERM = 2.5


@dataclass(frozen=True)
class Subject:
    """One equation to search for. Its cost is its terms, or by the part `haste` its operations."""

    function: Function
    data: Data
    frames: Frames | Banks
    haste: float = 0.0
    most: int = MAX_TERMS

    def cost(self, fit: Fit) -> float:
        count = operations(fit.equation("", self.function)) if self.haste else 0.0
        return (1 - self.haste) * len(fit) + self.haste * count / _OPERATIONS_PER_TERM


@dataclass(frozen=True)
class Lineage:
    """`parent` may drift a little from `best`. `idle` counts the rounds since the last real gain."""

    best: Fit
    parent: Fit
    age: int = 0
    idle: int = 0


@dataclass(frozen=True)
class Population:
    lineages: tuple[Lineage, ...] = ()
    archive: tuple[Fit, ...] = ()


def slope(fit: Fit, spread: float) -> float:
    """By how much one more term is expected to lower the logarithm of the error."""
    return max(0.1, 0.7 * float(np.log(spread / fit.ratio)) / len(fit))


def archived(fits: Iterable[Fit]) -> tuple[Fit, ...]:
    """The best few of each cost, in rising order. Each is in another frame, or at least has other terms."""
    shelves: dict[int, list[Fit]] = {}
    for fit in sorted(fits, key=lambda x: x.ratio):
        shelf = shelves.setdefault(round(_OPERATIONS_PER_TERM * fit.cost), [])
        kin = [x for x in shelf if x.frame == fit.frame]
        if len(shelf) < _PER_LENGTH and len(kin) < 2 and all(x.structure != fit.structure for x in kin):
            shelf.append(fit)
    return tuple(fit for key in sorted(shelves) for fit in shelves[key])


def shortest(fits: Iterable[Fit]) -> Fit:
    """The cheapest that meets the goal or, if none does, that comes close to the least error."""
    fits = list(fits)
    least = min(fit.ratio for fit in fits)
    return min(
        (x for x in fits if x.ratio <= (GOAL if least <= GOAL else 1.05 * least)), key=lambda x: (x.cost, x.ratio)
    )


def merged(populations: Iterable[Population]) -> Population:
    populations = list(populations)
    lineages = {x.best.structure: x for population in populations for x in population.lineages}
    return Population(tuple(lineages.values()), archived(x for population in populations for x in population.archive))


class _Search:
    def __init__(self, subject: Subject, start: Population, rng: np.random.Generator) -> None:
        self.subject, self.rng = subject, rng
        self.lineages, self.archive = list(start.lineages), start.archive
        self.regression, self.tries = Regression(subject.data.base), Counter[int]()
        base = subject.data.pool.take(subject.data.base)
        self.spread = float(np.sqrt(np.mean(((base.target - np.median(base.target)) / base.tolerance) ** 2))) + 1

    def promise(self, fit: Fit) -> float:
        """The cost at which an equation of this kind would meet the goal."""
        return fit.cost + max(float(np.log(fit.ratio / GOAL)) / slope(fit, self.spread), -0.9)

    def size(self, parent: Fit) -> int | None:
        if not self.archive:
            # Under a hopeless tolerance the estimated length cancels its digits away, time after time.
            self.tries[0] += 1
            if self.tries[0] > _PATIENCE:
                return max(self.subject.most >> (self.tries[0] - _PATIENCE), 2)
            return None if self.subject.most == MAX_TERMS else self.subject.most // 2
        leader = min(self.archive, key=self.promise)
        model = parent if np.isfinite(parent.cost) and self.subject.haste else leader
        met = min((x.cost for x in self.archive if x.ratio <= GOAL), default=np.inf)
        change = min(round(self.promise(model) - model.cost), np.floor(met - 0.01 - model.cost))
        size = int(max(len(model) + change, len(model) // 2, 1))
        # The expected gain of a term is a guess. Until the goal is met, a length that keeps failing is passed over.
        while met == np.inf and self.tries[size] >= _PATIENCE:
            size += 1 + size // 8
        self.tries[size] += 1
        return min(size, self.subject.most)

    def founder(self, ancestor: Fit | None) -> Fit:
        rng, frames = self.rng, self.subject.frames
        frame: Any = frames.draw(rng) if ancestor is None else ancestor.frame
        if ancestor is not None and rng.random() < 0.65:
            frame = frames.vary(frame, rng)
        bank = frames.bank(frame)
        assert bank is not None
        shifts, terms = np.array([rng.uniform(x.low, x.high) for x in bank.shifts]), np.empty(0, np.int64)
        if ancestor is not None:
            inherited = dict(zip(ancestor.bank.shifts, ancestor.shifts, strict=True))
            # A new shear starts near its aim, where it disturbs the ancestor's terms least.
            fresh = [
                0.9 * (x.low + x.high) / 2 + 0.1 * y if "shear" in x.name else y
                for x, y in zip(bank.shifts, shifts, strict=True)
            ]
            kept = np.array([inherited.get(x, y) for x, y in zip(bank.shifts, fresh, strict=True)])
            if frame == ancestor.frame and len(shifts):
                jump = np.arange(len(shifts)) == rng.integers(len(shifts))
                jolted = kept + 0.15 * bank.widths * rng.normal(size=len(shifts))
                kept = np.where(jump, shifts, kept) if rng.random() < 0.5 else jolted
            shifts, terms = kept, ancestor.terms if bank.name == ancestor.bank.name else terms
        return Fit(frame, bank, shifts, terms, np.empty(0))

    def survivors(self) -> list[Lineage]:
        """The best lineages, best first. No frame may crowd out the others."""
        room = 3 if isinstance(self.subject.frames, Frames) else 10
        kept: dict[Hashable, list[Lineage]] = {}
        for lineage in sorted(self.lineages, key=lambda x: self.promise(x.best)):
            kin = kept.setdefault(lineage.best.frame, [])
            if len(kin) < room + (lineage.age < 4) and all(x.best.structure != lineage.best.structure for x in kin):
                kin.append(lineage)
        return sorted((x for kin in kept.values() for x in kin), key=lambda x: self.promise(x.best))[:_POPULATION]

    def crossed(self, parent: Fit) -> Fit:
        """With the terms of a good mate as well. The regression drops those that it needs least."""
        mates = [
            x.best
            for x in self.lineages
            if np.array_equal(x.best.bank.exponents[-1], parent.bank.exponents[-1])
            and x.best.bank.name == parent.bank.name
        ]
        if not mates:
            return parent
        extra = np.setdiff1d(mates[min(self.rng.geometric(0.3), len(mates)) - 1].terms, parent.terms)
        return replace(parent, terms=np.r_[parent.terms, extra], coefficients=np.r_[parent.coefficients, 0.0 * extra])

    def choose(self, exploring: bool) -> Lineage:
        """Take a lineage out of the population, or found one."""
        rng = self.rng
        self.lineages = ranked = self.survivors()
        if not ranked or rng.random() < (0.5 if exploring else 0.17):
            alone = not ranked or rng.random() < (0.7 if exploring else 0.1)
            fit = self.founder(None if alone else ranked[min(rng.geometric(0.35), len(ranked)) - 1].best)
            return Lineage(fit, fit)
        ages, idle = np.array([(x.age, x.idle) for x in ranked]).T
        doubt = 6 / (1 + ages) ** 0.7 - 0.3 * np.log1p(idle) + 0.2 * rng.gumbel(size=len(ranked))
        return ranked.pop(int(np.argmin([self.promise(x.best) for x in ranked] - len(ranked[0].best) / 20 * doubt)))

    def child(self, parent: Fit, size: int | None, exchanges: int, mutations: int, rival: Fit | None) -> Fit | None:
        """Regress, approximate steadily, and let the regression data learn from the errors."""
        subject, data = self.subject, self.subject.data

        def penalty(fit: Fit) -> float:
            return float(np.exp(min(0.4 * (subject.cost(fit) - len(fit)), 300)))

        fit = regress(parent, size, data, self.regression, exchanges, mutations, penalty, self.rng)
        if fit is None:
            return None
        fit = replace(fit, cost=subject.cost(fit))
        hopeless = 1.3 * rival.ratio * np.exp(np.clip(0.4 * (rival.cost - fit.cost), -50, 50)) if rival else np.inf
        if not (found := steady_everywhere(fit, data, self.regression.index, hopeless)):
            return None
        fit, errors = found
        self.archive = archived([*self.archive, fit])
        if self.promise(fit) < 1.15 * min(map(self.promise, self.archive)) + 1:
            self.regression = supplement_data(self.regression, errors, data) or correct_weights(self.regression, errors)
        return fit

    def round(self, exploring: bool) -> None:
        old = self.choose(exploring)
        mutate = old.idle > 1 and self.rng.random() < 0.3
        mutations = int(self.rng.integers(1 + len(old.parent) // 2)) if mutate else 0
        # A frame has to prove itself before it is worth a long walk.
        exchanges = min(120 + 60 * old.age, 40 * len(old.parent) + 120)
        parent = self.crossed(old.parent) if old.idle > 1 and not mutate and self.rng.random() < 0.4 else old.parent
        fit = self.child(parent, self.size(old.parent), exchanges, mutations, old.best if old.age else None)
        if fit is None:
            self.lineages += [replace(old, age=old.age + 1, idle=old.idle + 1)] * bool(old.age)
            return
        loss = self.promise(fit) - self.promise(old.best) if old.age else -np.inf
        # A lineage must follow the length that is aimed at, even if its old equation looked a little better.
        best = fit if loss < (0 if len(fit) == len(old.best) else 1) else old.best
        self.lineages.append(
            Lineage(best, fit if loss < 0.5 else best, old.age + 1, 0 if loss < -0.03 else old.idle + 1)
        )

    def neighbours(self, rounds: int, changes: tuple[int, ...]) -> None:
        """Work on the lengths around the shortest equation, which the joint fit may need or make possible."""
        for change in changes * rounds:
            size = len(shortest(self.archive)) + change
            near = sorted(self.archive, key=lambda x: (abs(len(x) - size) > 1, self.promise(x)))
            parent = near[min(self.rng.geometric(0.5), len(near)) - 1]
            if 1 <= size <= self.subject.most:
                self.child(parent, size, 400, 0, None)


def optimize_structure(
    subject: Subject, start: Population, rounds: int, exploring: float, changes: tuple[int, ...], seed: list[int]
) -> Population:
    """Go on from `start`. For the part `exploring` of the rounds, most are spent on new frames. The last tenth goes to
    the lengths that differ by `changes` from the shortest."""
    search = _Search(subject, start, np.random.default_rng(seed))
    for done in range(rounds):
        search.round(done < exploring * rounds)
    if changes and search.archive:
        search.neighbours(1 + rounds // (10 * len(changes)), changes)
    return Population(tuple(search.lineages), search.archive)


def refitted(subject: Subject, start: Population, count: int) -> Population:
    """The most promising equations of a population, fitted to other data."""
    search, data = _Search(subject, start, np.random.default_rng(0)), subject.data
    fits = {x.structure: x for x in sorted(start.archive, key=search.promise)}
    found = [steady_everywhere(fit, data, data.base, np.inf) for fit in list(fits.values())[:count]]
    archive = archived(fit for fit, _ in filter(None, found))
    leaders = {fit.frame: fit for fit in sorted(archive, key=search.promise, reverse=True)}
    return Population(tuple(Lineage(fit, fit, 10) for fit in leaders.values()), archive)
