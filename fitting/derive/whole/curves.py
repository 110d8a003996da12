"""The saturation curves, fitted so that the single-phase equations can meet them.

A curve's own tolerance is seldom the tightest demand on it. If h_liquid is off by d, a single-phase equation is pulled
onto the other curves at the wrong enthalpy. So h comes first, and s and v follow its error along the isobar. And a true
liquid state that the curves take for wet gets the lever rule's v, which at low pressure is wrong many times over. So
there the fitted dome lies inside the true one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from fitting.derive.chart import States
from fitting.derive.checks import allowed
from fitting.derive.data import all_frames
from fitting.derive.fit import Fit
from fitting.derive.structure import Population, Subject, merged, optimize_structure, shortest
from fitting.derive.tasks import Effort, Workers
from fitting.derive.weighting import Data, steady_everywhere
from fitting.derive.whole.lines import SIDES, Fluid, saturated
from fitting.equations.equation import Equation
from fitting.equations.properties import Function
from fitting.equations.whole import CURVES
from fitting.terms.bank import Bank, Shift
from fitting.terms.design import Rows
from fitting.terms.expression import Name, parse
from fitting.terms.frames import Banks, Frames
from fitting.terms.jet import Array

# The part of an equation's tolerance that the curves may use up on the line.
CURVE_SHARE = 0.25
# Every call of a whole-fluid set runs two curves and one equation, so a logarithm must be worth a few terms.
HASTE = 0.05
Lines = Mapping[str, States]
Interval = tuple[Array, Array]


def curve_values(curves: Mapping[str, Equation], p: Array) -> States:
    values = {"p": p}
    for name in CURVES:
        if name in curves and name != "p_sat":
            values[name] = curves[name].value(values)
    return values


def _slopes(name: str, lines: Lines, side: str) -> tuple[Array, Array]:
    """A property's slope in h along the isobar, on the single-phase side of a line and on the wet side."""
    line, (liquid, vapour) = lines[side], (lines[x] for x in SIDES)
    dry = {"T": 1 / line["cp"], "v": line["dv_dT"] / line["cp"], "s": 1 / line["T"], "h": np.ones(len(line["T"]))}
    return dry[name], (vapour[name] - liquid[name]) / (vapour["h"] - liquid["h"])


def _displacement(fluid: Fluid, lines: Lines, side: str) -> Interval:
    """By how much h, or T times s, of a line may be off."""
    job, line = fluid.job, lines[side]
    own = {name: allowed(bands, name, line) for name, bands in job.saturation.items()}
    inwards = outwards = np.minimum(own["h"], 0.8 * line["T"] * own["s"])
    with np.errstate(divide="ignore"):
        for name, bands in (item for wanted in job.wanted for item in wanted.tolerances.items()):
            (dry, wet), tolerance = _slopes(name, lines, side), allowed(bands, name, line)
            room = {"T": np.minimum(0.5 * own["T"], 0.6 * CURVE_SHARE * tolerance), "v": 0.7 * own["v"]}.get(
                name, np.inf
            )
            inwards = np.minimum(inwards, room / np.abs(dry))
            outwards = np.minimum(np.minimum(outwards, inwards), 0.5 * tolerance / np.abs(wet - dry))
    # The two lines must not cross.
    inwards = np.minimum(inwards, 0.4 * (lines["vapour"]["h"] - lines["liquid"]["h"]))
    return (-outwards, inwards) if side == "liquid" else (-inwards, outwards)


def _interval(fluid: Fluid, lines: Lines, name: str, fitted: States) -> Interval:
    """The errors that a curve may have."""
    job, (output, side) = fluid.job, name.split("_")
    line = lines["liquid" if side == "sat" else side]
    own = allowed(job.saturation["T" if output == "p" else output], "T" if output == "p" else output, line)
    mine = [wanted for wanted in job.wanted if wanted.function.output == output]
    if output == "p" or not job.wanted:
        own = own * (line["dp_dT"] if output == "p" else 1)
        return -own, own
    if output == "T":
        shares = [0.4 * CURVE_SHARE * allowed(x.tolerances["T"], "T", lines[side]) for x in mine for side in SIDES]
        own = np.min([0.45 * own, *shares], axis=0)
        return -own, own
    low, high = _displacement(fluid, lines, side)
    if output == "h":
        return low, high
    moved = {"h": fitted[f"h_{side}"] - line["h"]}
    if output == "s":
        low, high = low / line["T"], high / line["T"]
        linked = [x for x in job.wanted if x.function.output in "hs"]
        links = [
            (
                moved["h"] / line["T"],
                allowed(x.tolerances[x.function.output], x.function.output, line)
                / (line["T"] if x.function.output == "h" else 1),
            )
            for x in linked
        ]
    else:
        low, high, moved["s"] = -own, own, line["T"] * (fitted[f"s_{side}"] - line["s"])
        links = [
            (_slopes("v", lines, side)[0] * moved[x.function.inputs[1]], allowed(x.tolerances["v"], "v", line))
            for x in mine
        ]
    least = high - low
    for centre, tolerance in links:
        low, high = (
            np.maximum(low, centre - CURVE_SHARE * tolerance),
            np.minimum(high, centre + CURVE_SHARE * tolerance),
        )
        least = np.minimum(least, CURVE_SHARE * tolerance)
    # Where demands conflict, aim between them; verification tells whether that is enough.
    half = np.maximum(high - low, 0.3 * least) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half


def _banks(fluid: Fluid, lines: Lines, name: str) -> Banks:
    """Powers of x = sqrt(1 - p/pc), of q = sqrt(p/pc) and of L = ln(pc/p), added to the critical value.

    Powers of y = x + a imitate the critical exponent of about 1/3. They leave the curve proportional to x at the very
    end, so that it closes in on the critical point fast enough for no solver to see a jump there. In a whole fluid,
    s and v have no such terms: they take their singular part from z, their line's enthalpy, in the exact proportion.
    """
    critical, (output, side) = fluid.critical, name.split("_")
    given = "T" if output == "p" else "p"
    end, value, follows = critical[given], critical[output], bool(fluid.job.wanted) and output in "sv"
    variables = {
        "x": f"sqrt(({end!r} - {given})/{end!r})",
        "q": f"sqrt({given}/{end!r})",
        "L": f"log({end!r}/{given})",
        "y": "x + exp(a)",
    }
    least = 2 if follows or side == "sat" else 1
    whole, quarters = [n for n in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 16) if n >= least], np.arange(-2, 4.1, 0.25)
    rows = [
        *product(whole, quarters, [0], [0], [0]),
        *product(whole[:3], [0, 0.5, 1, 2], [0], [-2, -1, -0.75, -0.5, -0.25], [0]),
    ]
    rows += product([0, 1, 2], [0, 0.5, 1], [1, 1.5, 2, 3, 4, 5, 6], [0], [0])
    if not fluid.reaches_critical:
        rows += [*product([0, 0.5, 0.75], quarters, [0], [0], [0]), *product([0], [0, 1], [0.25, 0.5, 0.75], [0], [0])]
    scale = float(f"{np.ptp(np.r_[lines['liquid'][output], lines['vapour'][output]]):.2g}")
    known = ""
    if follows:
        unit = float(f"{fluid.job.reference.R * critical['T']:.2g}")
        variables["z"] = f"(h_{side} - {critical['h']!r})/{unit!r}"
        rows += [row for row in product([0, 2, 4], [0, 1, 2, 4], [0], [0], [1, 2, 3, 4]) if row[0] or row[4] > 1]
        if fluid.reaches_critical:
            slope = unit / critical["T"] / (lines["liquid"]["dp_dT"][-1] * value if output == "v" else scale)
            known = f" + {slope:.9g}*z*q*q"
    results = [f"{value!r} + {scale!r}*(sum{known})"]
    if output == "p":
        results = [f"{value!r}*exp(sum/q**2)", f"{value!r}*(1 + sum)**8"]
    elif output in "Tv":
        total = f"(sum{known})"
        results = [
            f"{value!r}*{form}"
            for form in (f"(1 + {total})", f"exp({total})", f"(1 - {total})**-1", f"(1 + {total}/2)**2")
        ]
        results += [f"{value!r}*(1 + {total})/q**2"] * (name == "v_vapour")
    exponents = np.unique(np.array(rows, float), axis=0)[:, : len(variables)]
    parsed = tuple((key, parse(text)) for key, text in variables.items())
    factors, shifts = tuple(map(Name, variables)), (Shift("a", -6.0, -1.5),)
    return Banks(tuple(Bank("saturation", parsed, factors, exponents, parse(text), shifts) for text in results))


def _subject(fluid: Fluid, lines: Lines, name: str, fitted: States) -> Subject:
    output, side = name.split("_")
    line, (low, high) = lines["liquid" if side == "sat" else side], _interval(fluid, lines, name, fitted)
    inputs = {"T": line["T"]} if output == "p" else {key: x for key, x in fitted.items() if key in ("p", f"h_{side}")}
    count = len(low)
    place = np.c_[np.zeros(count), np.linspace(0, 3, count), np.zeros(count)]
    base = np.unique(np.linspace(0, count - 1, 200).astype(np.int64))
    # The states between the fit's miss the very top of a peak, most of all where a band of the tolerance ends.
    half = (high - low) / 2
    inner_low, inner_high = (np.array([np.r_[x[0], x[:-1]], x, np.r_[x[1:], x[-1]]]) for x in (low, high))
    narrow = np.min(inner_high - inner_low, axis=0) / 2 < 0.7 * half
    pick = np.argmin(inner_high - inner_low, axis=0), np.arange(count)
    low, high = np.where(narrow, inner_low[pick], low), np.where(narrow, inner_high[pick], high)
    rows = Rows(inputs, line[output] + (low + high) / 2, 0.99 * (high - low) / 2)
    haste = 1.0 if fluid.job.minimise == "operations" else HASTE * bool(fluid.job.wanted)
    function = Function(output, tuple(inputs))
    return Subject(function, Data(rows, base, place, inputs), _banks(fluid, lines, name), haste, 30)


def finished(subject: Subject, archive: Sequence[Fit]) -> Fit:
    """The shortest of an archive, with its frame rounded."""
    fit = shortest(archive)
    found = steady_everywhere(fit.rounded(), subject.data, subject.data.base, np.inf)
    return found[0] if found and found[0].ratio < 1.01 * max(fit.ratio, 0.99) else fit


def saturation_curves(fluid: Fluid, effort: Effort, seed: int, workers: Workers) -> dict[str, Equation]:
    lines = saturated(fluid.job.reference, fluid.pressures(3000, np.random.default_rng([seed, 0])))
    wanted = [name for name in CURVES if name[0].replace("p", "T") in fluid.job.saturation]
    stages = [[x for x in wanted if x[0] in outputs] for outputs in ("Tph", "s", "v")] if fluid.job.wanted else [wanted]
    curves: dict[str, Equation] = {}
    for stage, names in enumerate(stages):
        fitted = curve_values(curves, lines["liquid"]["p"])
        subjects = {name: _subject(fluid, lines, name, fitted) for name in names}
        tasks = []
        for name, island in product(names, range(effort.islands)):
            subject, frames = subjects[name], list[Frames | Banks]([subjects[name].frames])
            # Short of the critical point a curve is like any other function, and may find a better frame.
            frames += [all_frames(subject.data.pool, True)] * (not fluid.job.wanted and not fluid.reaches_critical)
            rounds = effort.rounds * (1 if fluid.job.wanted else effort.epochs)
            tasks.append(
                (
                    replace(subject, frames=frames[island % len(frames)]),
                    Population(),
                    rounds,
                    0.2,
                    (1, 0),
                    [seed, 1, CURVES.index(name), island],
                )
            )
        reach = 0.2 if fluid.job.wanted else 0.9
        span = reach * stage / len(stages), reach * (stage + 1) / len(stages)
        found = iter(workers.run("saturation curves", span, optimize_structure, tasks))
        for name, subject in subjects.items():
            fit = finished(subject, merged(next(found) for _ in range(effort.islands)).archive)
            curves[name] = fit.equation(name, subject.function)
    return curves
