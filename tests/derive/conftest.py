import json
from pathlib import Path

import CoolProp.CoolProp as coolprop
import numpy as np
import pytest

ROOT = Path(__file__).parent.parent.parent


@pytest.fixture(scope="session")
def published():
    return lambda name: ROOT / "tests" / "equations" / "data" / f"{name}-published.json"


@pytest.fixture(scope="session")
def report():
    return lambda name: ROOT / "reports" / name


@pytest.fixture(scope="session")
def true_states():
    """Properties straight from CoolProp, past everything of ours. A state where it fails is left out."""

    def at(fluid, pair, first, second, phase=None):
        state, rows = coolprop.AbstractState("HEOS", fluid), []
        if phase:
            state.specify_phase({"liquid": coolprop.iphase_liquid, "vapour": coolprop.iphase_gas}[phase])
        for a, b in zip(*np.broadcast_arrays(first, second), strict=True):
            try:
                state.update(getattr(coolprop, f"{pair}_INPUTS"), a, b)
                rows.append((state.T(), state.p(), 1 / state.rhomass(), state.hmass(), state.smass(), state.umass()))
            except ValueError:
                continue
        assert len(rows) > 0.98 * np.broadcast(first, second).size
        return dict(zip("Tpvhsu", np.array(rows).T, strict=True))

    return at


@pytest.fixture(scope="session")
def stated():
    """The rows of a result's errors, by name, as an outside script would read them."""
    return lambda folder: {row["name"]: row for row in json.loads((folder / "equations.json").read_text())["errors"]}
