"""One table that compares the runs of a batch, as CSV and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader

from fitting.equations.equation_set import EquationSet
from fitting.equations.scheme import operations
from fitting.output.files import write
from fitting.output.tables import csv_text
from fitting.output.text import printable, rounded_up

HEADER = (
    "run",
    "problem",
    "reference",
    "seed",
    "status",
    "terms",
    "operations",
    "worst_ratio",
    "seconds",
    "shortest",
    "note",
)


@dataclass(frozen=True)
class Entry:
    """A run with its result, or with a `note` on why it has none. Runs of one `problem` compete."""

    name: str
    problem: str
    seed: int
    result: EquationSet | None = None
    seconds: float = 0.0
    note: str = ""

    @property
    def size(self) -> tuple[int, int]:
        equations = self.result._equations if self.result else ()
        return sum(map(len, equations)), round(sum(map(operations, equations)))


def rows(entries: Sequence[Entry]) -> list[tuple[str | int, ...]]:
    """The shortest of a problem has the fewest terms among those that meet it; operations break ties."""
    problems = list(dict.fromkeys(entry.problem for entry in entries))
    met = [entry for entry in entries if entry.result and entry.result.met]
    shortest = {entry.problem: entry for entry in sorted(reversed(met), key=lambda entry: entry.size, reverse=True)}
    table: list[tuple[str | int, ...]] = []
    for entry in entries:
        start, result = (printable(entry.name), problems.index(entry.problem) + 1), entry.result
        if result is None:
            table.append((*start, "", entry.seed, "failed", "", "", "", "", "", printable(entry.note)))
            continue
        worst, winner = rounded_up(max(row.ratio for row in result._errors)), shortest.get(entry.problem) is entry
        about = printable(result._record["reference"]["name"]), entry.seed, "met" if result.met else "missed"
        table.append((*start, *about, *entry.size, worst, round(entry.seconds), "yes" * winner, printable(entry.note)))
    return table


def write_comparison(entries: Sequence[Entry], folder: Path) -> list[Path]:
    table = rows(entries)
    pages = Environment(loader=PackageLoader("fitting.output", "."), autoescape=True, trim_blocks=True)
    page = pages.get_template("comparison.html.jinja").render(
        rows=[dict(zip(HEADER, row, strict=True)) for row in table]
    )
    return write(folder, {"comparison.csv": csv_text(HEADER, table), "comparison.html": page})
