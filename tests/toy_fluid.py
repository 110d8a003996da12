"""A small whole-fluid set with nothing fitted, and its values worked out state by state from docs/formats.md."""

import math
from typing import Any

PC, TC = 7377298.37, 304.128
_ROOT = {"x": f"sqrt(({PC} - p)/{PC})", "y": f"log(p/{PC})"}
_PLANE = {"x": "p/1e7", "y": "h/3e5 - 1"}


def _entry(name: str, function: str, variables: dict[str, str], terms: dict[str, float], result: str) -> Any:
    rows = [{"coefficient": c, "term": term} for term, c in terms.items()]
    return {"name": name, "function": function, "variables": variables, "terms": rows, "result": result}


def _surface(function: str, liquid: Any, vapour: Any, band: float, low: float, high: float) -> Any:
    strip = {"along": "p", "across": function[-2], "knots": [1e6, 12e6], "low": [low] * 2, "high": [high] * 2}
    return {"function": function, "liquid": liquid, "vapour": vapour, "band": band, "range": [strip]}


def document() -> dict[str, Any]:
    curves = [
        _entry("T_sat", "T(p)", _ROOT, {"1": 1, "y": -0.15}, f"{TC}/sum"),
        _entry("p_sat", "p(T)", {"x": f"({TC} - T)/T"}, {"x": -1 / 0.15}, f"{PC}*exp(sum)"),
        _entry("h_liquid", "h(p)", _ROOT, {"1": 3.3, "x**0.75": -1.2, "y": 0.3}, "1e5*sum"),
        _entry("h_vapour", "h(p)", _ROOT, {"1": 3.3, "x**0.75": 1.5, "x**2": -0.3}, "1e5*sum"),
        _entry("s_liquid", "s(p)", _ROOT | {"z": "h_liquid/3.3e5"}, {"z": 1.4, "y": 0.02}, "1e3*sum"),
        _entry("s_vapour", "s(p)", _ROOT | {"z": "h_vapour/3.3e5"}, {"z": 1.4, "y": -0.1}, "1e3*sum"),
        _entry("v_liquid", "v(p)", _ROOT, {"1": 2, "x**0.5": -1}, "sum/1e3"),
        _entry("v_vapour", "v(p)", _ROOT, {"x**0.75": 0.8, "y": -1}, "0.002*exp(sum)"),
    ]
    leaves = [
        _entry("T1(p,h)", "T(p,h)", _PLANE, {"1": 2.8, "y": 1.0, "x": 0.2, "y**2": -0.1}, "100*sum"),
        # Undefined where it is not used, as derived leaves often are.
        _entry(
            "T2(p,h)",
            "T(p,h)",
            _PLANE | {"z": "0.6 - x"},
            {"1": 1.9, "y": 1.4, "x": 1.2, "y**0.5*z**0.5": 0.5},
            "100*sum",
        ),
        _entry("T3(p,h)", "T(p,h)", _PLANE, {"1": 2.1, "y": 1.4, "x**0.5": 1.0}, "100*sum"),
        _entry("v1(p,h)", "v(p,h)", _PLANE, {"1": -6.4, "y": 1.2, "x": -0.1}, "exp(sum)"),
        _entry("v2(p,h)", "v(p,h)", _PLANE, {"1": 1.0, "y": 4.0, "y**2": 5.0}, "sum/(700*x)"),
        _entry("h1(p,s)", "h(p,s)", {"x": "p/1e7", "y": "s/1400"}, {"y": 3.0, "x*y**2": 0.4}, "1e5*sum"),
    ]
    hot = {"along": "p", "start": 4e6, "end": 5e6, "below": "T2(p,h)", "above": "T3(p,h)"}
    tree = {"along": "h", "start": 3.4e5, "end": 3.8e5, "below": "T1(p,h)", "above": hot}
    surfaces = [
        _surface("T(p,h)", tree, tree, 2e4, 1e5, 6e5),
        _surface("v(p,h)", "v1(p,h)", "v2(p,h)", 3e4, 1e5, 6e5),
        _surface("h(p,s)", "h1(p,s)", "h1(p,s)", 100.0, 500.0, 2400.0),
    ]
    ends = {"critical_p": PC, "critical_T": TC, "pressures": [1e6, PC], "temperatures": [234.0, TC]}
    phases = {**ends, "surfaces": surfaces, "leaves": leaves}
    return {"format": 1, "name": "toy", "equations": curves, "phases": phases}


def _equation(entry: Any, known: dict[str, float]) -> float:
    scope: dict[str, Any] = {"sqrt": math.sqrt, "log": math.log, "exp": math.exp, **known}
    for name, text in entry["variables"].items():
        scope[name] = eval(text, scope)
    scope["sum"] = sum(row["coefficient"] * eval(row["term"], scope) for row in entry["terms"])
    return float(eval(entry["result"], scope))


def curves(file: Any, p: float) -> dict[str, float]:
    known = {"p": p}
    for entry in file["equations"]:
        if entry["name"] != "p_sat":
            known[entry["name"]] = _equation(entry, known)
    return known


def _step(t: float) -> float:
    t = min(max(t, 0), 1)
    return t * t * (3 - 2 * t)


def surface(file: Any, F: str, Y: str, p: float, y: float) -> float:
    phases = file["phases"]
    entry = next(x for x in phases["surfaces"] if x["function"] == f"{F}(p,{Y})")

    def A(tree: Any, at: float) -> float:
        state = {"p": p, Y: at}
        if isinstance(tree, str):
            return _equation(next(x for x in phases["leaves"] if x["name"] == tree), state)
        share = _step((state[tree["along"]] - tree["start"]) / (tree["end"] - tree["start"]))
        if share in (0, 1):
            return A(tree["above" if share else "below"], at)
        return (1 - share) * A(tree["below"], at) + share * A(tree["above"], at)

    if p >= phases["critical_p"]:
        return A(entry["vapour"], y)
    known = curves(file, p)
    lines = {x: (known[f"{Y}_{x}"], known["T_sat" if F == "T" else f"{F}_{x}"]) for x in ("liquid", "vapour")}
    (y0, F0), (y1, F1) = lines.values()
    if y0 < y < y1:
        return F0 + (y - y0) / (y1 - y0) * (F1 - F0)
    side = "liquid" if y <= y0 else "vapour"
    y_line, F_line = lines[side]
    return A(entry[side], y) + (1 - _step(abs(y - y_line) / entry["band"])) * (F_line - A(entry[side], y_line))
