"""The runs of `steadyfit simulate` as plots, like the figures of Garland and Sollychin."""

import io
from collections.abc import Mapping

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from fitting.process.transient import Transient

# For each file: the label of the axis, the size of its unit in SI, and the columns.
_CALLS = ("property calls in a step, for both nodes", 1.0, ("calls",))
_PLOTS = {
    "two-node": {
        "flow": ("flow in kg/s", 1.0, ("W",)),
        "pressure": ("pressure in MPa", 1e6, ("p1", "p2")),
        "calls": _CALLS,
    },
    "pressurizer": {
        "pressure": ("pressure in kPa", 1e3, ("p_liquid", "p_steam")),
        "level": ("level in m", 1.0, ("level",)),
        "calls": _CALLS,
    },
}
_COLOURS = (("#2166ac", "#1a7f37"), ("#d6604d", "#e69f00"))


def plots(system: str, runs: Mapping[str, Transient]) -> dict[str, bytes]:
    """PNG files, each with all runs. A cross marks where one stopped early."""
    files = {}
    with matplotlib.style.context("default"):
        for file, (label, size, columns) in _PLOTS[system].items():
            figure, picture = Figure((7, 4), dpi=120, layout="constrained"), io.BytesIO()
            axes = figure.add_subplot(xlabel="time in s", ylabel=label, title=system)
            for (method, run), colours, line in zip(runs.items(), _COLOURS, ("-", "--"), strict=False):
                for column, colour in zip(columns, colours, strict=False):
                    name = f"{column}, {method} method" if len(columns) > 1 else f"{method} method"
                    axes.plot(run["t"], run[column] / size, line, color=colour, label=name, linewidth=1.3)
                    if run.stopped:
                        axes.plot(run["t"][-1:], run[column][-1:] / size, "x", color=colour)
            if file == "calls":
                axes.set_ylim(0, 1 + max(np.max(run["calls"], initial=0) for run in runs.values()))
                axes.locator_params("y", integer=True)
            axes.grid(linewidth=0.3)
            figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
            figure.savefig(picture, format="png")
            files[f"{file}.png"] = picture.getvalue()
    return files
