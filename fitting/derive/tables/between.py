"""What the rows imply between them.

An equation that keeps to every row can still swing out where rows are far apart, above all at the edges, and rows
that are held out sample such places only by luck. But equations in other variables swing otherwise. So a panel of
long least-squares fits is asked: its median gives the artificial data of Willkommen et al. (1995), and its
disagreement says how well the rows decide the function there.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay

from fitting.derive.chart import subset
from fitting.derive.checks import errors
from fitting.derive.fit import Fit
from fitting.derive.regression import MAX_TERMS
from fitting.derive.structure import Population, Subject
from fitting.derive.tables import grid
from fitting.derive.tables.cover import cover
from fitting.derive.tables.measurements import best_of_size
from fitting.derive.tables.rows import Part, with_gibbs
from fitting.equations.properties import GIBBS
from fitting.terms.jet import Array

_FOUNDERS = 7
_MOST_STATES = 6000


def panel(subject: Subject, population: Population, seed: list[int]) -> list[Fit]:
    """The best equations of several frames, each fitted by least squares with more terms than it needs."""
    rng, pool = np.random.default_rng(seed), subject.data.pool
    if len(pool) > _MOST_STATES:
        pool = pool.take(rng.choice(len(pool), _MOST_STATES, replace=False))
        subject = replace(subject, data=replace(subject.data, pool=pool))
    seen, order = Counter[object](), []
    for fit in sorted([*population.archive, *(x.best for x in population.lineages)], key=lambda x: x.ratio):
        seen[fit.frame] += 1
        order.append((seen[fit.frame], len(order), fit))
    members = []
    for _, _, fit in sorted(order)[:_FOUNDERS]:
        for size in np.linspace(len(fit), 1.3 * len(fit) + 2, 3)[1:].round():
            found = best_of_size(fit, int(max(1, min(size, MAX_TERMS, len(pool) // 2))), subject, rng)
            members.append(fit := found[0] if found else fit)
    rms = np.array([np.sqrt(np.mean((A @ x.coefficients - y) ** 2)) for x in members for A, y in [x.design(pool)]])
    # A member that is poor at the rows knows nothing of what lies between them.
    limit = max(1.3 * rms.min(), 0.1, np.sort(rms)[:5].max())
    return [fit for fit, size in zip(members, rms, strict=True) if size <= limit]


def states_between(part: Part, rng: np.random.Generator) -> Part:
    """States in the range on the lines between neighbouring rows. Each counts as the row at one of its ends."""
    _, rows = np.unique(np.column_stack(list(part.inputs.values())), axis=0, return_index=True)
    if len(part.inputs) == 1:
        pairs = np.repeat(np.c_[rows[:-1], rows[1:]], 4, axis=0)
    else:
        mesh = Delaunay(grid.ranks([x[rows] for x in part.inputs.values()]), qhull_options="QJ").simplices
        pairs = np.vstack([rows[mesh[:, [i, (i + 1) % 3]]] for i in range(3)])
    ends = np.column_stack([grid.bent(x) / np.ptp(grid.bent(x)) for x in part.inputs.values()])[pairs]
    # Where rows are many, the long lines matter most.
    odds = np.log(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) + 1e-300) + rng.gumbel(size=len(pairs))
    first, second = pairs[np.argsort(-odds)[:_MOST_STATES]].T
    share = rng.beta(2, 2, len(first))
    states = {name: x[first] + share * (x[second] - x[first]) for name, x in part.states.items()}
    inside = np.max([strip.depth(states) for strip in cover(part.inputs)], axis=0) >= 0
    return Part(part.check, part.rows[first[inside]], subset(states, inside))


def implied(part: Part, members: Sequence[Fit]) -> tuple[Part, Array]:
    """The states with the panel's median for their output, and how far its members stray from that."""
    check = part.check.without_forward()
    found = [errors(check, {check.cell.name: fit}, part.states).error for fit in members]
    values = np.nan_to_num(found, nan=1e100, posinf=1e100, neginf=-1e100)
    middle = np.median(values, axis=0)
    states = part.states | {check.output: part.states[check.output] + middle}
    states = with_gibbs(states, check.output) if check.cell.function.same_as(GIBBS) else states
    return replace(part, states=states), np.quantile(np.abs(values - middle), 0.75, axis=0)
