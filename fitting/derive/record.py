"""What a result records of the search that found it."""

from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from fitting.derive.fit import Fit
from fitting.derive.job import Job

Lengths = list[dict[str, float]]


def lengths(archive: Sequence[Fit]) -> Lengths:
    """The least error/tolerance at each length, without those that a shorter equation beats."""
    best = {len(fit): fit.ratio for fit in sorted(archive, key=lambda x: -x.ratio)}
    front = [k for k in sorted(best) if all(best[k] < best[j] for j in best if j < k)]
    return [{"terms": k, "ratio": float(f"{best[k]:.4g}")} for k in front]


def _versions() -> dict[str, str]:
    try:
        return {name: version(name) for name in ("steadyfit", "numpy", "scipy", "numba")}
    except PackageNotFoundError:
        return {}


def record(job: Job, seed: int, effort: str, sizes: Mapping[str, Lengths]) -> dict[str, Any]:
    return {"description": job.description, "seed": seed, "effort": effort, "versions": _versions(), "lengths": sizes}
