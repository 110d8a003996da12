"""A table's job made ready for work: the rows of each check, what is wrong with them, and the refusals."""

import warnings
from dataclasses import dataclass

import numpy as np

from fitting.derive.checks import Check, checks_of
from fitting.derive.problem import refuse_loose_forward
from fitting.derive.tables.cover import depth
from fitting.derive.tables.rows import Part, part_of, refuse_thin
from fitting.derive.tables.screen import Screening, screen
from fitting.derive.tables.table import TableJob
from fitting.documents import place
from fitting.errors import InputError


@dataclass(frozen=True)
class TableProblem:
    """`stability` holds the checks that need no column. `cautions` are for the user to see before and after."""

    job: TableJob
    parts: tuple[Part, ...]
    stability: tuple[Check, ...]
    cautions: tuple[str, ...]


def _refuse_tolerance(job: TableJob, part: Part) -> None:
    output, values = part.check.output, part.states[part.check.output]
    if all(band.relative for band in part.check.tolerance) and values.min() <= 0 <= values.max():
        raise InputError(f"{output} passes through 0 in the region; give its tolerance as a value, not in %")
    if len(zero := part.rows[~(part.allowed > 0)]):
        raise InputError(f"{job.reference.place(zero)}: the allowed error of {output} is not above 0; give one that is")
    if np.ptp(values) == 0:
        raise InputError(f"{output} is the same in all its rows, so it needs no equation; check the column")


def _refuse_overlap(part: Part, other: Part) -> None:
    first, second = part.check.cell, other.check.cell
    rivals = first is not second and first.function == second.function
    if rivals and (depth(other.inputs, part.inputs) > 0.02).mean() > 0.05:
        raise InputError(f"its inputs do not tell it from {second.name}; derive the two in separate jobs")


def _suspects(job: TableJob, part: Part, found: Screening) -> str:
    table, output = job.reference, part.check.output
    worst = f"{table.place(found.suspects[:1]).rpartition(': ')[2]} by " * (len(found.suspects) > 1)
    what = (
        f"{table.place(found.suspects)}: {part.check.name} disagrees with a robust fit through the rows around, "
        f"{worst or 'by '}{found.off[0]:+.3g} {table.columns[output].unit}"
    )
    if job.drop_suspects:
        return f"{what}; left out, as the job says"
    return f'{what}. One wrong row decides the fit: correct it, or add leave_out = "suspects" to [reference]'


def examine(job: TableJob, fitting: bool = True) -> TableProblem:
    """Unless the rows are for `fitting`, any number of them will do."""
    checks = [check.without_forward() if job.measured else check for check in checks_of(job)]
    parts: list[Part] = []
    cautions, wrong = list(job.reference.left_out), np.zeros(len(job.reference), bool)
    for check in (x for x in checks if x.kind != "stability"):
        with place(f"{job.origin}: {check.cell.name}"):
            part, notes = part_of(job, check)
            if len(part.rows) > 1:
                _refuse_tolerance(job, part)
            if fitting or not len(part.rows):
                refuse_thin(part)
            if not job.measured:
                refuse_loose_forward(job, check)
            for other in parts if fitting else ():
                _refuse_overlap(part, other)
        parts.append(part)
        cautions += notes
        if len(part.rows) >= 8 and all(np.ptp(x) for x in part.inputs.values()):
            found = screen(job, part)
            wrong[found.suspects] = job.drop_suspects
            cautions += [_suspects(job, part, found)] if len(found.suspects) else []
            cautions += filter(None, [found.digits])
    kept = tuple(part.take(~wrong[part.rows]) for part in parts)
    stability = tuple(x for x in checks if x.kind == "stability")
    return TableProblem(job, kept, stability, tuple(dict.fromkeys(cautions)))


def prepare(job: TableJob) -> TableProblem:
    """Refuse what cannot be derived, and warn of what the user may want to mend before the search starts."""
    problem = examine(job)
    for caution in problem.cautions:
        warnings.warn(caution, stacklevel=2)
    return problem
