"""Which lines of a table are titles, headings, units and rows."""

import re
from collections import Counter
from dataclasses import dataclass

from fitting.documents import quoted
from fitting.errors import InputError
from fitting.inputs.tables.cells import Line, Sheet
from fitting.inputs.tables.headings import is_unit, understand
from fitting.inputs.tables.numbers import is_missing, is_number

_BRACKETS = r"\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)"


@dataclass(frozen=True)
class Layout:
    """A heading and a unit, maybe empty, for each cell of the `rows`. `left_out` gives line numbers by their reason."""

    line: int
    headings: list[str]
    units: list[str]
    rows: list[Line]
    left_out: dict[str, list[int]]


def _words(line: Line) -> int:
    return sum(not is_number(cell) and not is_missing(cell) for cell in line.cells)


def _known(cells: list[str]) -> int:
    return sum(understand(cell, "").known for cell in cells)


def _aligned(line: Line, width: int) -> list[str]:
    """Spaces also stand inside headings, so take the first way of splitting them that gives one to each column."""
    text = line.text.strip().lstrip("#%! ")
    ways = [
        re.split(r"\s{2,}|\t", text),
        re.findall(rf'"[^"]*"|(?:{_BRACKETS}|[^\s(\[])+(?:\s+(?:{_BRACKETS}|(?:/|in) \S+))?', text),
        re.findall(rf"(?:{_BRACKETS}|\S)+", text),
        re.findall(rf"[^(\[]+(?:{_BRACKETS})?", text),
    ]
    # A column of row numbers has no heading, and one of phases has no unit.
    found = next((way for count in (width, width - 1) for way in ways if len(way) == count), ways[1])
    return [cell.strip(' "') for cell in found]


def _counts_rows(rows: list[Line]) -> bool:
    first = [row.cells[0] for row in rows[:20]]
    return all(re.fullmatch("[0-9]{1,9}", x) for x in first) and len({int(x) - i for i, x in enumerate(first)}) == 1


def _header(above: list[Line], data: list[Line], width: int, spaces: bool) -> tuple[list[Line], list[str], list[str]]:
    """The lines of the header, the headings and the units."""
    lines = [line for line in above if _words(line) and sum(map(bool, line.cells)) >= 2][-2:]
    cells = [_aligned(line, width) if spaces else line.cells for line in lines]
    if not lines:
        return [], [""] * width, [""] * width
    filled = [cell for cell in cells[-1] if not is_missing(cell)]
    if len(lines) == 1 or 2 * sum(map(is_unit, filled)) <= len(filled) or _known(cells[0]) < _known(filled):
        lines, cells = lines[-1:], [cells[-1], []]
    names, units = cells
    if len(names) == width - 1 and _counts_rows(data):
        names, units = ["", *names], ["", *units] if 0 < len(units) < width else units
    if spaces:
        numeric = [i for i in range(width) if any(is_number(x) for row in data[:50] for x in row.cells[i : i + 1])]
        if len(units) == len(numeric) < width:
            units = [units[numeric.index(i)] if i in numeric else "" for i in range(width)]
        for line, found in zip(lines, (names, units), strict=False):
            if len(found) != width:
                raise InputError(
                    f"line {line.number} has {len(found)} headings for {width} columns of numbers; "
                    "give each column one, with two spaces or more between them"
                )
    return lines, names, (units + [""] * len(names))[: len(names)]


def lay_out(sheet: Sheet) -> Layout:
    comments = [x.number for x in sheet.lines if re.match(r"#(?![\w/]+[!?]$|N/A)|[%!]|//", x.cells[0])]
    remarks = set(comments)
    data = [line for line in sheet.lines if line.number not in remarks and line.is_data]
    if not data:
        raise InputError("no line holds two numbers; give a line of headings, then one row of numbers for each state")
    width = Counter(len(line.cells) for line in data).most_common(1)[0][0]
    above = [line for line in sheet.lines if line.number < data[0].number]
    header, names, units = _header(above, data, width, sheet.separator == " ")
    start = header[-1].number if header else data[0].number - 1
    left_out = {"above the header": [x.number for x in above if x.number <= start and x not in header]}
    rows, numbers = [], {line.number for line in data}
    for line in (x for x in sheet.lines if x.number > start):
        reason = None
        if line.number in remarks:
            reason = "comments"
        elif line.number in numbers or (any(map(is_number, line.cells[:2])) and len(line.cells) > 1):
            if any(line.cells[len(names) :]):
                raise InputError(
                    f"line {line.number} has {len(line.cells)} cells and the header has {len(names)}; name every "
                    "column, and if commas separate the cells, write numbers with a decimal point"
                )
            reason = "cells are lacking" if len(line.cells) < min(width, len(names)) else None
        elif any(line.cells == x.cells for x in header):
            reason = "the header again"
        elif not _words(line):
            reason = "no values"
        elif not data[0].number < line.number < data[-1].number:
            reason = "text outside the rows"
        else:
            raise InputError(
                f"line {line.number}: {quoted(' '.join(filter(None, line.cells)))} stands between the rows, as the "
                "title of a block would; keep one header and one row for each state, or start the line with #"
            )
        if reason:
            left_out.setdefault(reason, []).append(line.number)
        else:
            rows.append(Line(line.number, (line.cells + [""] * len(names))[: len(names)]))
    return Layout(header[0].number if header else data[0].number, names, units, rows, left_out)
