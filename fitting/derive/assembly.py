"""Choose one equation from each archive, so that together they keep every tolerance at the least cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitting.derive.chart import States
from fitting.derive.checks import Check
from fitting.derive.fit import Fit
from fitting.derive.joint import Held, Trial, simultaneous_approximation
from fitting.derive.problem import Problem
from fitting.derive.structure import GOAL, shortest
from fitting.derive.survey import Finding, survey
from fitting.equations.properties import Function
from fitting.equations.scheme import operations

# The joint fit can lower an error by up to 40 % (Willkommen et al., 1995).
WITHIN_REACH = 1.67
# Leaves room for the rounding up of stated errors, and for what one survey finds and another does not.
_SAFE = 0.997


@dataclass(frozen=True)
class Group:
    """Equations that share checks, each with the archive of fits to choose from."""

    functions: Mapping[str, Function]
    archives: Mapping[str, Sequence[Fit]]
    held: Sequence[Held]
    guards: Mapping[str, States]

    def joint(self, fits: Mapping[str, Fit], goal: float = GOAL, hopeless: float = np.inf) -> Trial:
        return simultaneous_approximation(fits, self.held, self.guards, goal, hopeless)

    def finished(self, trial: Trial) -> Trial:
        """With the frames' numbers rounded, unless an equation needs all their digits."""
        rounded = self.joint({name: fit.rounded() for name, fit in trial.fits.items()})
        return rounded if rounded.ratio < 1.05 * max(trial.ratio, GOAL) else trial

    def operations(self, fits: Mapping[str, Fit]) -> float:
        return sum(operations(fit.equation(name, self.functions[name])) for name, fit in fits.items())


def linked(problem: Problem) -> list[list[str]]:
    """The names of the equations, in groups that no check connects."""
    groups = [{wanted.name} for wanted in problem.equations]
    for check in problem.checks:
        touched = [group for group in groups if group & check.involved]
        groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    return [[wanted.name for wanted in problem.equations if wanted.name in group] for group in groups]


def eased(group: Group) -> Group:
    """Ease the checks on equations that miss even alone by more than the joint fit could mend."""
    alone = {name: shortest(archive).ratio for name, archive in group.archives.items()}

    def ease(one: Held) -> float:
        check = one.check
        reach = WITHIN_REACH if check.forward else GOAL
        worst = max(alone[name] for name in check.equations)
        margin = 2.0 if check.kind in ("chain", "seam") else 1.05
        return margin * worst / GOAL if worst > reach and check.kind != "stability" else 1.0

    return replace(group, held=[replace(one, ease=ease(one)) for one in group.held])


def _lengthen(group: Group, trial: Trial, goal: float) -> Trial:
    """Give the equations that bind more terms, one at a time, while the set misses."""
    best, fruitless = trial, 0
    while trial.ratio > goal and fruitless < 4:
        options: list[Trial] = []
        for name in sorted(trial.fits, key=lambda name: -trial.blame.get(name, 0.0)):
            own, blame = trial.fits[name], trial.blame.get(name, 1.0)
            alone = min((x.ratio for x in group.archives[name] if x.structure == own.structure), default=own.ratio)
            better = [x for x in group.archives[name] if x.ratio < 0.93 * alone]
            if better and blame > 0.02 and len(options) < 3 and not any(x.ratio <= goal for x in options):
                options.append(group.joint({**trial.fits, name: min(better, key=lambda x: (x.cost, x.ratio))}, goal))
        if not options:
            break
        trial = min(options, key=lambda x: (max(x.ratio, goal), x.cost))
        best, fruitless = (trial, 0) if trial.ratio < max(0.99 * best.ratio, goal) else (best, fruitless + 1)
    return best


def _shorten(group: Group, trial: Trial, tries: int) -> Trial:
    """Try cheaper equations in turn, and then equations of equal cost with fewer operations."""
    flexible = {name for one in group.held if one.check.forward for name in one.check.equations}
    # The search has left its partners a share of the tolerance, which they may not need.
    sharing = {name for one in group.held if one.check.kind in ("chain", "seam") for name in one.check.equations}
    tried: set[object] = set()

    def swaps(name: str, cheaper: bool) -> list[tuple[float, str, Fit]]:
        own, reach = trial.fits[name], WITHIN_REACH if name in flexible else 1.3 if name in sharing else 1.01
        near = [x for x in group.archives[name] if x.ratio < reach and (name, x.structure) not in tried]
        if cheaper:
            return [(x.ratio, name, x) for x in near if x.cost < own.cost]
        count = group.operations({name: own})
        equal = [(group.operations({name: x}) - count, name, x) for x in near if x.cost == own.cost]
        return [swap for swap in equal if swap[0] < 0]

    for cheaper, budget in ((True, tries * len(trial.fits)), (False, tries * len(trial.fits) // 2)):
        for _ in range(budget):
            if not (options := [swap for name in trial.fits for swap in swaps(name, cheaper)]):
                break
            _, name, fit = min(options, key=lambda swap: swap[0])
            tried.add((name, fit.structure))
            if (other := group.joint({**trial.fits, name: fit}, hopeless=1.15)).ratio <= GOAL:
                trial = other
    return trial


def assemble(group: Group, tries: int) -> Trial:
    """Start from the shortest equations that keep their own tolerances; lengthen until the set holds; then shorten."""
    group = eased(group)
    trial = _lengthen(group, group.joint({name: shortest(x) for name, x in group.archives.items()}), GOAL)
    return _shorten(group, trial, tries) if trial.ratio <= GOAL else trial


def _with_peaks(group: Group, trial: Trial, findings: Sequence[Finding]) -> tuple[Group, Trial]:
    """Add the worst states of a survey to the data, and fit again."""
    held, goal = list(group.held), _SAFE - 0.002
    for finding in findings:
        at = next((i for i, one in enumerate(held) if one.check == finding.check), None)
        size = np.abs(finding.errors.ratio)
        tops = np.union1d(np.argsort(-size)[:200], np.arange(len(size) - finding.peaks, len(size)))
        if at is None:
            held.append(Held(finding.check, finding.sample))
        else:
            held[at] = replace(held[at], sample=held[at].sample + finding.sample.take(tops))
    group = replace(group, held=held)
    return group, _lengthen(group, group.joint(trial.fits, goal), goal)


def polish(
    problem: Problem, group: Group, trial: Trial, known: Sequence[Finding], states: int, seed: list[int]
) -> Trial:
    """Round the frames, and fit the true error peaks: those `known`, and more until a survey finds none too high."""
    rng, group = np.random.default_rng(seed), eased(group)
    checks = [check for check in problem.checks if check.involved <= set(trial.fits)]

    def ease(check: Check) -> float:
        return next((one.ease for one in group.held if one.check == check), 1.0)

    findings = known
    for _ in range(6):
        if findings:
            group, trial = _with_peaks(group, trial, findings)
        final = group.finished(trial)
        findings = survey(problem, checks, final.fits, states, rng)
        worst = max((np.abs(x.errors.ratio).max() / ease(x.check) for x in findings), default=0.0)
        if worst <= (_SAFE if final.ratio <= _SAFE else 1.01 * final.ratio):
            break
    return final
