"""The command line, called in this process and in an empty folder."""

import json
from dataclasses import dataclass

import pytest

from fitting.cli import main


@dataclass(frozen=True)
class Answer:
    status: int
    out: str
    err: str


@pytest.fixture
def steadyfit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for variable in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(variable, raising=False)

    def call(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(x) for x in arguments])
        return Answer(end.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def ideal(tmp_path):
    """A result written by hand, with no job: T = h/1000 for p from 1 to 10 bar and h from 300 to 500 kJ/kg."""
    equation = {
        "name": "T[bold](p,h)",
        "function": "T(p,h)",
        "variables": {},
        "terms": [{"coefficient": 1e-3, "term": "h"}],
        "result": "sum",
        "range": [{"along": "p", "across": "h", "knots": [1e5, 1e6], "low": [3e5, 3e5], "high": [5e5, 5e5]}],
    }
    file = tmp_path / "ideal.json"
    file.write_text(json.dumps({"format": 1, "name": "ideal", "equations": [equation]}))
    return file
