"""Equations for measurements: weighted least squares, with as many terms as the statistical tests support."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.derive.fit import Fit, keeps_digits, tune_shifts, usable
from fitting.derive.regression import MAX_TERMS, window
from fitting.derive.structure import Subject
from fitting.solve.selection import compress
from fitting.solve.significance import Estimate, estimate, supported
from fitting.terms import design
from fitting.terms.design import Rows
from fitting.terms.frames import Banks

_FRAMES = 6
_EXCHANGES = 300
_FLOOR = 1e-11
# Two terms may help only together, so the search goes on for so many lengths after the last real gain.
_PATIENCE = 3


def given_frame(subject: Subject) -> Fit | None:
    """The only frame, if the job's bank leaves no choice. Then no search for frames is needed."""
    banks = subject.frames.banks if isinstance(subject.frames, Banks) else ()
    if len(banks) != 1 or banks[0].shifts:
        return None
    return Fit(0, banks[0], np.empty(0), np.empty(0, np.int64), np.empty(0))


def _estimate(fit: Fit, rows: Rows) -> Estimate:
    return estimate(*fit.design(rows), len(fit.shifts))


def schwarz(fit: Fit, rows: Rows) -> float:
    """Schwarz's criterion, which weighs the sum of squares against the count of fitted numbers. Less is better."""
    count = len(fit) + len(fit.shifts)
    return float(len(rows) * np.log(_estimate(fit, rows).rss + 1e-300) + count * np.log(len(rows)))


def best_of_size(parent: Fit, size: int, subject: Subject, rng: np.random.Generator) -> tuple[Fit, int] | None:
    """The structure of this size with the least sum of squares, and how many terms it was chosen from."""
    rows, columns = subject.data.pool, window(parent, subject.data, rng)
    A, y = design.design(parent.bank, parent.shifts, columns, rows)
    fine = np.abs(A).max(axis=0) < 1e150
    if not fine.any() or not usable(A := A[:, fine], y):
        return None
    start = np.flatnonzero(np.isin(columns[fine], parent.terms))
    for _, chosen in compress(A, y, _FLOOR).walk(start, size, _EXCHANGES, rng):
        fit = tune_shifts(replace(parent, terms=columns[fine][chosen]), rows, np.ones(len(y)), subject.data.guard, 8)
        if fit and len(fit) == size and keeps_digits(*fit.design(rows), fit.coefficients):
            return fit, A.shape[1]
    return None


def _lengths(start: Fit, subject: Subject, rng: np.random.Generator) -> Iterator[tuple[Fit, Estimate, int]]:
    """The best structure of each length in one frame: down from the start's length, and up while terms still help."""
    rows, first = subject.data.pool, max(len(start), 1)
    most = min(MAX_TERMS, 2 * len(rows) // 3 - len(start.shifts))
    for sizes in (range(min(first, most), 0, -1), range(first + 1, most + 1)):
        parent, leader, idle = start, None, 0
        for size in sizes:
            if idle >= _PATIENCE or not (found := best_of_size(parent, size, subject, rng)):
                break
            (parent, offered), result = found, _estimate(found[0], rows)
            yield parent, result, offered
            if sizes.step > 0:
                leader, idle = (result, 0) if not leader or result.beats(leader, offered) else (leader, idle + 1)
            else:
                leader = leader or result
                idle += result.rss > 3 * leader.rss


def significant(subject: Subject, starts: Sequence[Fit], seed: list[int]) -> tuple[Fit, dict[str, Any]] | None:
    """The equation that the tests choose, and its statistics. The tolerances of the subject are uncertainties."""
    rng, rows = np.random.default_rng(seed), subject.data.pool
    merits = {fit: schwarz(fit, rows) if len(fit) else 0.0 for fit in starts}
    frames = {fit.frame: fit for fit in sorted(merits, key=merits.__getitem__, reverse=True)}
    found = [
        x for start in sorted(frames.values(), key=merits.__getitem__)[:_FRAMES] for x in _lengths(start, subject, rng)
    ]
    if not found:
        return None
    fits, estimates, offers = zip(*found, strict=True)
    chosen = fits[supported(estimates, max(offers))]
    fit = chosen.rounded()
    A, y = fit.design(rows)
    final = estimate(A, y, len(chosen.shifts))
    fit = replace(fit, coefficients=final.coefficients)
    # An equation lists its terms in an order of its own.
    errors = replace(fit, coefficients=final.errors).equation("", subject.function).coefficients
    chi = float(f"{final.rss / final.freedom:.4g}")
    return fit, {
        "standard_errors": [float(f"{x:.4g}") for x in errors],
        "reduced_chi_squared": chi,
        "freedom": final.freedom,
    }
