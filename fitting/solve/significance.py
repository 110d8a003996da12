"""How many terms do noisy data support? Student's t and Fisher's F tests, in the style of Setzmann and Wagner (1989).

Rows are divided by their uncertainties. The variance is estimated from the residuals, so only the ratios of the
uncertainties matter. A structure is sound if each coefficient differs from 0 by the t test. Of the sound ones the
shortest is chosen that no longer one beats by the F test on the extra sum of squares. The best of many terms looks
significant by chance, so the risk of each test is divided by the number of terms that were on offer (Bonferroni).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from fitting.solve.linear import orthonormal
from fitting.terms.jet import Array

RISK = 0.02


@dataclass(frozen=True)
class Estimate:
    """A least-squares fit with the standard `errors` of its coefficients, and its degrees of `freedom`."""

    coefficients: Array
    errors: Array
    rss: float
    freedom: int

    def sound(self, offered: int) -> bool:
        limit = special.stdtrit(self.freedom, 1 - RISK / offered / 2)
        return bool((np.abs(self.coefficients) > limit * self.errors).all())

    def beats(self, shorter: "Estimate", offered: int) -> bool:
        extra = max(shorter.freedom - self.freedom, 1)
        limit = special.fdtri(extra, self.freedom, 1 - RISK / offered)
        return bool((shorter.rss - self.rss) / extra > limit * self.rss / self.freedom)


def estimate(A: Array, y: Array, tuned: int = 0) -> Estimate:
    """`tuned` counts further numbers that were fitted to the same rows. The errors take those as fixed."""
    basis = orthonormal(A)
    residual = basis.remainder(basis.remainder(y))
    rss, freedom = float(residual @ residual), max(len(y) - A.shape[1] - tuned, 1)
    spread = np.full(A.shape[1], np.inf)
    spread[basis.columns] = np.linalg.norm(solve_triangular(basis.R, np.eye(len(basis.R))), axis=1)
    errors = np.sqrt(max(rss, 1e-300) / freedom) * spread / basis.scale
    return Estimate(basis.coefficients(basis.Q.T @ y), errors, rss, freedom)


def supported(estimates: Sequence[Estimate], offered: int) -> int:
    """The index of the structure to choose among fits to the same rows."""
    order = sorted(range(len(estimates)), key=lambda i: (-estimates[i].freedom, estimates[i].rss))
    sound = [i for i in order if estimates[i].sound(offered)] or order[:1]
    return next(
        i for at, i in enumerate(sound) if not any(estimates[j].beats(estimates[i], offered) for j in sound[at + 1 :])
    )
