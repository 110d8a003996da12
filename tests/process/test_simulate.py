"""`steadyfit simulate` on the bundled water, whatever its coefficients."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import toy_fluid
from coolprop_water import WATER
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from fitting.cli import main
from fitting.commands.simulate import read_parameters
from fitting.equations.file import dumps, from_document
from fitting.errors import InputError
from fitting.process import pressurizer, two_node
from fitting.process.pressure import Method
from fitting.process.two_node import Start, TwoNode


def run(folder: Path, system: str, parameters: str = "", *more: str) -> Any:
    (folder / "case.toml").write_text(parameters)
    with pytest.raises(SystemExit) as ended:
        main(["simulate", system, *[str(folder / "case.toml")] * bool(parameters), "--out", str(folder), *more])
    return ended.value.code


def column(path: Path, name: str) -> Any:
    return np.array([float(row[name]) for row in csv.DictReader(path.read_text().splitlines())])


@pytest.mark.parametrize(
    ("name", "module", "system", "p"),
    [("two-node", two_node, TwoNode(), "p1"), ("pressurizer", pressurizer, pressurizer.Pressurizer(), "p_steam")],
)
def test_no_arguments_are_needed(tmp_path: Path, name: str, module: Any, system: Any, p: str) -> None:
    assert run(tmp_path, name) == 0
    expected = module.simulate(WATER, system, "normal")[p]
    for method in ("rate", "normal"):
        np.testing.assert_allclose(column(tmp_path / name / f"{method}.csv", p), expected, rtol=3e-3)
    assert [Image.open(x).width for x in (tmp_path / name).glob("*.png")] == [840] * 3


def test_another_fluid_leaves_its_range(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    (tmp_path / "equations.json").write_text(dumps(from_document(toy_fluid.document())))
    parameters = 'flow = "3 t/s"\nfriction = "0 Pa s2/kg2"\nnode1.p = "15 bar"\nnode2.p = "15 bar"'
    assert run(tmp_path, "two-node", parameters, "--fluid", str(tmp_path)) == 1
    assert "node1 leaves the range of toy" in capsys.readouterr().err
    p = column(tmp_path / "two-node" / "rate.csv", "p1")
    assert len(p) > 5 and p[0] == 1.5e6 and 1e6 <= p[-1] < 1.05e6


def test_parameters_with_units() -> None:
    table = {
        "step": "2 ms",
        "implicit": True,
        "node2": {"h": "1 MJ/kg", "volume": "500 L"},
        "method": {"error": "density"},
    }
    expected = TwoNode(node2=Start(5e6, h=1e6, volume=0.5), step=0.002, implicit=True, method=Method("density"))
    assert read_parameters(TwoNode(), table) == expected


@pytest.mark.parametrize(
    ("system", "parameters", "words"),
    [
        ("pressuriser", "", 'did you mean "pressurizer"'),
        ("two-node", "step = 0.01", 'case.toml: step: "0.01" has no unit; write "0.01 s"'),
        ("two-node", 'step = "1 ns"', "over 1,000,000 steps"),
        ("two-node", 'step = "2 s"', "longer than the duration"),
        ("two-node", 'area = "1 m"', "does not have a unit like m2"),
        ("two-node", 'node1.pp = "1 bar"', 'node1: "pp" is an unknown key'),
        ("two-node", 'node1.p = "25 MPa"', "give h for x"),
        ("two-node", 'node1 = { x = 0, h = "1 MJ/kg" }', "drop one"),
        ("two-node", 'node1.h = "9 MJ/kg"', "start within it"),
        ("two-node", "method.adjustment = nan", "from 0.01 to 1"),
        ("two-node", "implicit = 1", "write true or false"),
        ("pressurizer", 'heater = "1 W"', "does not keep the liquid boiling"),
        ("pressurizer", 'liquid_mass = "5 kg"', "fills the vessel"),
    ],
)
def test_bad_input(
    tmp_path: Path, capsys: pytest.CaptureFixture[str], system: str, parameters: str, words: str
) -> None:
    assert run(tmp_path, system, parameters) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.csv"))


KEYS = st.sampled_from(["node1", "method", "step", "change", "implicit", "error", "x", "p"])
VALUES = (
    st.integers() | st.floats() | st.booleans() | st.text(max_size=8) | st.sampled_from(["1 s", "1 bar", "density"])
)


@given(st.dictionaries(KEYS, VALUES | st.lists(VALUES) | st.dictionaries(KEYS, VALUES, max_size=2), max_size=2))
def test_any_table_is_read_or_refused_by_its_key(table: dict[str, Any]) -> None:
    try:
        system = read_parameters(TwoNode(), table)
    except InputError as error:
        assert any(key in str(error) for key in table)
    else:
        assert system.step > 0 and 0 <= system.node1.x <= 1 and system.method.error in ("enthalpy", "density")
