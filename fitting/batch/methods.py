"""Send each job to the method for its kind: a table, a whole fluid, or one phase of an equation of state."""

from dataclasses import replace

from fitting.derive import algorithm, problem
from fitting.derive import verify as verification
from fitting.derive.job import Job
from fitting.derive.outcome import Outcome
from fitting.derive.tables import algorithm as table_algorithm
from fitting.derive.tables import problem as table_problem
from fitting.derive.tables import verify as table_verification
from fitting.derive.tables.table import TableJob
from fitting.derive.tasks import Progress
from fitting.derive.whole import algorithm as whole_algorithm
from fitting.derive.whole import lines
from fitting.derive.whole import verify as whole_verification
from fitting.equations.equation_set import EquationSet


def prepare(job: Job) -> None:
    """Refuse what cannot be derived, before any search."""
    if isinstance(job, TableJob):
        table_problem.prepare(job)
    else:
        (lines.prepare if job.saturation else problem.prepare)(job)


def derive(job: Job, effort: str, seed: int, workers: int | None, progress: Progress | None = None) -> Outcome:
    if isinstance(job, TableJob):
        return table_algorithm.derive(job, effort, seed, workers, progress)
    return (whole_algorithm.derive if job.saturation else algorithm.derive)(job, effort, seed, workers, progress)


def verify(job: Job, result: EquationSet, seed: int | None = None) -> Outcome:
    if isinstance(job, TableJob):
        return table_verification.verify(job, result)
    # The notes on a table would not be true of this check.
    result = replace(result, _record={key: x for key, x in result._record.items() if key != "table"})
    return (whole_verification.verify if job.saturation else verification.verify)(job, result, seed)
