"""From a file to lines of cells, whatever its encoding and its separator, or from a workbook."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fitting.documents import PLAIN, choose, decode, quoted
from fitting.errors import InputError
from fitting.inputs.tables.numbers import is_missing, is_number

MAX_BYTES = 20_000_000
MAX_UNPACKED = 100_000_000
MAX_LINES = 100_000
MAX_COLUMNS = 200
MAX_CELLS = 2_000_000
MAX_LINE = 10_000

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LINE_END = re.compile(r"\r{0,2}\n|\r")


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]
    text: str = ""

    @property
    def is_data(self) -> bool:
        numbers = sum(map(is_number, self.cells))
        return numbers >= 2 and 2 * numbers >= sum(not is_missing(cell) for cell in self.cells) - 1


@dataclass(frozen=True)
class Sheet:
    """The lines that are not empty. A workbook has no `separator`."""

    lines: list[Line]
    separator: str
    assumed: tuple[str, ...] = ()


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            large = path.stat().st_size > MAX_BYTES or len(raw := file.read(MAX_BYTES + 1)) > MAX_BYTES
    except (OSError, ValueError) as error:
        raise InputError(f"{getattr(error, 'strerror', error)}; name a table that you can read") from None
    if large:
        raise InputError(f"it has over {MAX_BYTES:,} bytes; keep only the rows and columns that you need")
    return raw


def read_sheet(raw: bytes, sheet: str | None) -> Sheet:
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file; save it as .xlsx without a password, or as CSV")
    try:
        text, guessed = decode(raw)
    except UnicodeDecodeError:
        raise InputError("it is not text in a known encoding; save it as CSV in UTF-8, or as .xlsx") from None
    texts = _LINE_END.split(text.rstrip("\x1a\r\n"), MAX_LINES)
    if len(texts) > MAX_LINES:
        raise _too_long()
    for number, line in enumerate(texts, 1):
        if len(line) > MAX_LINE or "\0" in line:
            cause = "is not text" if "\0" in line else f"has over {MAX_LINE:,} characters"
            raise InputError(f"line {number} {cause}; save the table as CSV, with one row in each line")
    texts = [line.translate(PLAIN) for line in texts]
    separator = _separator([line for line in texts if line.strip()])
    if separator != " " and text.count(separator) > MAX_CELLS:
        raise _too_long()
    assumed = ["not UTF-8, so read as Windows-1252"] * guessed + [f"columns are separated by {SEPARATORS[separator]}"]
    return Sheet(_collected(_split(texts, separator)), separator, tuple(assumed))


def _too_long() -> InputError:
    return InputError(f"it has over {MAX_LINES:,} lines or {MAX_CELLS:,} cells; keep only those that you need")


def _collected(lines: Iterable[Line]) -> list[Line]:
    kept, count = [], 0
    for line in lines:
        count += len(line.cells)
        if line.number > MAX_LINES or count > MAX_CELLS:
            raise _too_long()
        if any(line.cells[MAX_COLUMNS:]) and line.is_data:
            raise InputError(f"line {line.number} has over {MAX_COLUMNS} columns; put each property in one column")
        if any(line.cells):
            kept.append(Line(line.number, line.cells[:MAX_COLUMNS], line.text))
    return kept


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        # Words that follow each other, as in "saturated vapor", are one cell.
        return [
            cell.strip('"')
            for cell in re.findall(r'"[^"]*"|(?i:sat\S* [a-z]\S*|[a-z]+ (?:fluid|liquid|vapou?r)\b)|\S+', text)
        ]
    return [" ".join(cell.split()) for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])]


def _split(texts: list[str], separator: str) -> Iterator[Line]:
    continued = 0
    for index, text in enumerate(texts):
        if index < continued:
            continue
        # A spreadsheet writes a heading of several lines in quotes. A stray quote must not swallow rows.
        if text.count('"') % 2 and separator != " ":
            for end in range(index + 1, min(index + 2 * MAX_COLUMNS, len(texts))):
                if '"' not in texts[end] and end > index + 2 and '"' not in texts[end - 1] + texts[end - 2]:
                    break
                if Line(0, _cells(texts[end], separator)).is_data:
                    break
                if texts[end].count('"') % 2:
                    text, continued = " ".join(texts[index : end + 1])[:MAX_LINE], end + 1
                    break
        yield Line(index + 1, _cells(text, separator), text if separator == " " else "")


def _separator(texts: list[str]) -> str:
    """The one that makes the most cells numbers. Commas and spaces also occur inside cells, so they come last."""

    def score(separator: str) -> float:
        lines = (Line(0, _cells(text, separator)) for text in texts[len(texts) // 2 :][:: 1 + len(texts) // 200])
        return sum(sum(map(is_number, x.cells)) / sum(map(bool, x.cells)) for x in lines if x.is_data)

    scores = {separator: score(separator) for separator in SEPARATORS}
    if not any(scores.values()) and len(texts) > 3:
        return _separator(texts[: len(texts) // 2 + 1])
    return next(x for x, found in scores.items() if found >= (0.9 if x == "," else 0.5) * max(scores.values()))


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    # Such a cell shows a hundred times what it holds, and its heading could mean either.
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{100 * cell.value:.15g}%"
    return " ".join(str(cell.value)[:MAX_LINE].translate(PLAIN).split())


def _rows(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell) for cell in row[: MAX_COLUMNS + 1]]
        if any(cells) or number > 1_048_576:
            yield Line(number, cells)


def _workbook(raw: bytes, name: str | None) -> Sheet:
    import openpyxl

    try:
        if sum(x.file_size for x in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_UNPACKED:
            raise InputError(f"unpacked it has over {MAX_UNPACKED:,} bytes; keep only the sheet that you need")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = {x.title: x for x in openpyxl.load_workbook(io.BytesIO(raw), True, data_only=True).worksheets}
            if name is None:
                used = [x for x in sheets if any(line.is_data for line in itertools.islice(_rows(sheets[x]), 200))]
                if len(used) > 1:
                    raise InputError(
                        f"the sheets {quoted(used[0])} and {quoted(used[1])} both hold numbers; "
                        f"choose one in the job's [reference], like sheet = {quoted(used[0])}"
                    )
                name = (used or list(sheets))[0]
            if name not in sheets:
                raise InputError(f"it has no sheet {quoted(name)}; {choose(name, sheets)}")
            lines = _collected(_rows(sheets[name]))
    except InputError:
        raise
    except Exception:  # a damaged workbook raises whatever the zip or XML reader happens to meet
        raise InputError("it is no workbook that can be read; save it again as .xlsx, or as CSV") from None
    width = max((len(line.cells) for line in lines), default=0)
    if width * len(lines) > MAX_CELLS:
        raise _too_long()
    padded = [Line(x.number, x.cells + [""] * (width - len(x.cells))) for x in lines]
    return Sheet(padded, "", (f"read the sheet {quoted(name)}",))
