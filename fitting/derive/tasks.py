"""Effort, counted in steps, and the running of independent tasks. The number of workers changes no result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

T = TypeVar("T")
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Effort:
    """An equation's search has `epochs`, in each of which `islands` make `rounds` and then merge. Up to `variety`
    forward equations get backward ones, in `brief` rounds each. `tries` bounds the swaps in a set, per equation."""

    epochs: int
    islands: int
    rounds: int
    variety: int
    brief: int
    tries: int
    states: int


EFFORTS = {
    "quick": Effort(epochs=1, islands=2, rounds=60, variety=2, brief=12, tries=1, states=10_000),
    "normal": Effort(epochs=3, islands=2, rounds=170, variety=6, brief=60, tries=3, states=20_000),
    "thorough": Effort(epochs=6, islands=4, rounds=250, variety=16, brief=150, tries=6, states=40_000),
}


def _alone(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    # More BLAS threads would oversubscribe the cores, and change the order of sums.
    with threadpool_limits(1):
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    progress: Progress | None = None

    def run(
        self, stage: str, span: tuple[float, float], function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> list[T]:
        """The results in the order of the tasks. The stage fills `span` of the whole run's progress."""
        report = self.progress or (lambda *_: None)
        report(stage, span[0])
        jobs = 1 if len(tasks) == 1 else self.count or -1
        results = []
        parallel = Parallel(n_jobs=jobs, return_as="generator", batch_size=1, max_nbytes=None)
        for result in parallel(delayed(_alone)(function, task) for task in tasks):
            results.append(result)
            report(stage, span[0] + (span[1] - span[0]) * len(results) / len(tasks))
        return results
