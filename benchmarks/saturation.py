"""The tangent method for the Maxwell criterion against a nested iteration and Newton's method in two unknowns.

usage: OMP_NUM_THREADS=1 python benchmarks/saturation.py      (the last line needs the extra `bench`)

All methods start from the published volumes, work on arrays, drop finished points, and stop when the pressure changes
by less than 1e-6. The nested iteration also gets a pressure within 0.01 %, as it does in the papers.
An evaluation is one call of the equation at one T and v. It always yields dp/dv too, so secants save no work here.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import reference_eos
from reference_eos.helmholtz import Helmholtz
from reference_eos.maxwell import Isotherms, tangent_method
from reference_eos.points import Array, Points

TOLERANCE = 1e-6
MOST_STEPS = 100


def helmholtz_energy(at: Points) -> Array:
    return at.value("u") - at.T * at.s


def nested(at_Tv: Isotherms, T: Array, start: Array, p: Array, secant: bool) -> Array:
    """Both volumes are iterated to the trial pressure, and their mean pressure is the next trial."""
    v, p, which = start.ravel().copy(), p.copy(), np.arange(T.size)
    both_T = np.tile(T, 2)
    at = at_Tv(both_T, v)
    slope = at.dp_dv.copy()
    if secant:
        before = v * np.repeat([0.999, 1.001], T.size)
        slope = (at.p - at_Tv(both_T, before).p) / (v - before)
    for _ in range(MOST_STEPS):
        inner = np.concatenate([which, which + T.size])
        for _ in range(MOST_STEPS):
            step = np.maximum((p[inner % T.size] - at.p[inner]) / slope[inner], -0.5 * v[inner])
            going = np.abs(step) > TOLERANCE * v[inner]
            inner, step = inner[going], step[going]
            if not inner.size:
                break
            v[inner] += step
            new = at_Tv(both_T[inner], v[inner])
            slope[inner] = (new.p - at.p[inner]) / step if secant else new.dp_dv
            at[inner] = new
        f = helmholtz_energy(at)
        mean = (f[which] - f[which + T.size]) / (v[which + T.size] - v[which])
        going = np.abs(mean / p[which] - 1) > TOLERANCE
        p[which], which = mean, which[going]
        if not which.size:
            break
    return p


def newton(at_Tv: Isotherms, T: Array, start: Array) -> Array:
    """Equal pressures and equal Gibbs energies, with the tangent method's bounds on a step."""
    v, p, which = start, np.full(T.size, np.inf), np.arange(T.size)
    for _ in range(MOST_STEPS):
        at = at_Tv(np.tile(T[which], 2), v.ravel())
        f, pressures, slope = (row.reshape(2, -1) for row in (helmholtz_energy(at), at.p, at.dp_dv))
        gap = v[1] - v[0]
        mean = (f[0] - f[1]) / gap
        going = np.abs(mean / p[which] - 1) > TOLERANCE
        p[which], which = mean, which[going]
        if not which.size:
            break
        # Linearised, the two conditions send each phase along its tangent to the mean pressure.
        liquid, vapour = (mean - pressures) / slope
        liquid = np.clip(liquid, -0.2 * v[0], np.minimum(0.2 * v[0], 0.25 * gap))
        v = (v + np.array([liquid, np.maximum(vapour, -0.5 * gap)]))[:, going]
    return p


def seconds(run: Callable[[], object]) -> float:
    """The least process time of five runs."""
    times = []
    for _ in range(5):
        begun = time.process_time()
        run()
        times.append(time.process_time() - begun)
    return min(times)


def compare(name: str, low: float, high: float) -> None:
    reference = reference_eos.get(name)
    equation = reference._equation
    assert isinstance(equation, Helmholtz)
    # The paper's example is reduced by 647.27 K.
    T = np.linspace(low, high, 2000) * (647.27 if name == "HGK" else reference.critical.T)
    exact, start, count = reference.saturation(T=T).p, equation.starting_volumes(T), 0

    def at_Tv(T: Array, v: Array) -> Points:
        nonlocal count
        count += T.size
        return equation.at_Tv(T, v)

    def tangents(secant: bool) -> Array:
        return tangent_method(
            at_Tv, T, start, reference.critical.T, secant=secant, tolerance=TOLERANCE, stop_on=["p"]
        ).p

    methods: dict[str, Callable[[], Array]] = {
        "nested, secants": partial(nested, at_Tv, T, start, exact * (1 - 8e-5), True),
        "nested, exact slopes": partial(nested, at_Tv, T, start, exact * (1 - 8e-5), False),
        "tangents, secants": partial(tangents, True),
        "tangents, exact slopes": partial(tangents, False),
        "Newton, two unknowns": partial(newton, at_Tv, T, start),
    }
    print(f"\n{name}, Tr {low} to {high}\n{'':24}evaluations   time  failures")
    unit = None
    for label, method in methods.items():
        count = 0
        failures = np.mean(~(np.abs(method() / exact - 1) < 10 * TOLERANCE))
        evaluations, taken = count / T.size, seconds(method)
        unit = unit or taken
        print(f"{label:24}{evaluations:11.1f}{taken / unit:7.2f}{failures:10.1%}")


def against_iapws() -> None:
    from iapws import IAPWS95

    water, T = reference_eos.get("IAPWS-95"), np.linspace(274, 646, 10_000)
    few, other = T[::200].tolist(), IAPWS95()
    whole = seconds(lambda: [IAPWS95(T=t, x=0.5) for t in few]) / len(few)
    bare = seconds(lambda: [other._saturation(t) for t in few]) / len(few)
    print("\nIAPWS-95 on 10,000 temperatures: times as fast a point as iapws")
    for method in ("maxwell", "curve"):
        ours = seconds(partial(water.saturation, T=T, method=method)) / T.size
        print(f"{method:8} {whole / ours:6.0f} against IAPWS95(T, x), {bare / ours:5.0f} against its bare iteration")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        compare("HGK", 0.9, 0.9)
        compare("HGK", 0.425, 0.99)
        compare("HGK", 0.99, 0.998)
        compare("Peng-Robinson::Propane", 0.45, 0.99)
    against_iapws()
