"""Random states in IF97's regions, and the subregions of IAPWS R7-97(2012), SR2-01(2014) and SR3-03(2014)."""

import numpy as np

import reference_eos
from fitting.terms.expression import evaluate, parse
from fitting.terms.jet import Array

_2BC = "p <= 905.84278514723e6 + h*(-679.55786399241 + h*0.00012809002730136)"
_2AB = "h <= -3498980.83432139 + s*(2575.60716905876 + s*(-0.421073558227969 + s*27.6349063799944e-6))"
_3AB = "h <= 2014640.04206875 + p*(3.74696550136983e-3 + p*(-0.0219921901054187e-9 + p*8.7513168600995e-20))"
_S3AB = "s <= 4412.02148223476"
# Within a region, a state belongs to the first subregion whose condition holds.
SUBREGIONS = {
    "(p,h)": {"1": None, "2a": "p <= 4e6", "2b": _2BC, "2c": None, "3a": _3AB, "3b": None},
    "(p,s)": {"1": None, "2a": "p <= 4e6", "2b": "s >= 5850", "2c": None, "3a": _S3AB, "3b": None},
    "(h,s)": {"1": None, "2a": _2AB, "2b": "s >= 5850", "2c": None, "3a": _S3AB, "3b": None},
}
_BOXES = {"1": (273.16, 623.15, 1e3), "2": (273.16, 1073.15, 1e3), "3": (623.15, 863.15, 16.6e6)}


def region_states(region: str, size: int) -> dict[str, Array]:
    """Uniform in T; half of them uniform in p and half in its logarithm."""
    random, (cold, hot, low), n = np.random.default_rng(0), _BOXES[region], 4 * size
    T = random.uniform(cold, hot, n)
    p = np.where(random.random(n) < 0.5, random.uniform(low, 1e8, n), low * (1e8 / low) ** random.random(n))
    state = reference_eos.get("IF97").parts[region].state(T=T, p=p, outside="nan")
    keep = np.resize(np.flatnonzero(np.isfinite(state.h)), size)
    return {name: np.asarray(getattr(state, name))[keep] for name in ("T", "p", "v", "h", "s")}


def subregion_states(name: str, states: dict[str, Array]) -> dict[str, Array]:
    """Those of a region's states that belong to an equation such as T2b(p,h), repeated to the same number."""
    own, left = name[1:-5], np.ones(len(states["T"]), bool)
    for subregion, condition in SUBREGIONS[name[-5:]].items():
        holds = True if condition is None else evaluate(parse(condition, condition=True), states)
        if subregion == own:
            return {key: np.resize(x[left & holds], len(x)) for key, x in states.items()}
        if subregion[0] == own[0]:
            left &= np.logical_not(holds)
    raise ValueError(f"{name} is not an equation of IF97")
