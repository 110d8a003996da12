"""Read a job. `docs/jobs.md` describes the format."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from fitting.derive.job import Job
from fitting.documents import MAX_BYTES, locate, place, quoted, read_toml
from fitting.equations.properties import Function
from fitting.errors import InputError
from fitting.inputs.references import read_reference
from fitting.inputs.regions import read_region
from fitting.inputs.schema import JobTable, validated
from fitting.inputs.wanted import read_wanted
from fitting.inputs.whole import is_whole, read_saturation
from fitting.terms.bank import Bank
from fitting.terms.bank_file import bank_from

MAX_NAME = 60


def read_job(job: str | PathLike[str] | Mapping[str, Any], origin: str = "job") -> Job:
    """A bundled job by its name, a file, or a file's content. `origin` names such content in messages."""
    if isinstance(job, Mapping):
        with place(origin):
            return _job(job, "job", origin, None)
    if not isinstance(job, str | PathLike):
        raise InputError(f"{quoted(job)} is not a job; give a bundled job's name, a path or a dict")
    path = locate(job, "runs")
    document, origin = read_toml(path), str(path) if path == Path(job) else path.name
    with place(origin):
        return _job(document, path.stem, origin, path.parent)


def _may_name(character: str) -> bool:
    return character.isalpha() or character in "0123456789-_."


def check_name(name: str) -> str:
    """A job's name becomes that of a folder, so it must not lead anywhere else."""
    if not 0 < len(name) <= MAX_NAME or name != name.strip(".") or not all(map(_may_name, name)):
        raise InputError(
            f"{quoted(name)} cannot name a job; use up to {MAX_NAME} letters, digits, - and _, and inner dots, "
            "and put free text in description"
        )
    return name


def _as_json(document: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with only the types of JSON, as a result will record it. Paths and Pint's quantities become text."""
    try:
        text = json.dumps(document, ensure_ascii=False, default=lambda x: dict(x) if isinstance(x, Mapping) else str(x))
        size = len(text.encode())
        copy: dict[str, Any] = json.loads(text, parse_constant=str)
    except (TypeError, ValueError, RecursionError):
        raise InputError("it is not plain data; use text, numbers, lists and tables, a few levels deep") from None
    if size > 4 * MAX_BYTES:
        raise InputError(f"it has over {4 * MAX_BYTES:,} bytes; split it into several jobs")
    return copy


def _refuse_unsupported(source: Mapping[str, Any]) -> None:
    reference = source.get("reference")
    if isinstance(reference, dict) and "table" in reference:
        raise InputError('reference.table: fitting to tables is not supported; name an equation, like eos = "IAPWS-95"')


def _job(document: Mapping[str, Any], default_name: str, origin: str, folder: Path | None) -> Job:
    source = _as_json(document)
    _refuse_unsupported(source)
    table = validated(JobTable, source)
    with place("name"):
        name = check_name(default_name if table.name is None else table.name)
    reference = read_reference(table.reference, table.reference_state)
    bounds = {key: x for key, x in table.region.items() if key != "phase" or not is_whole(table.region)}
    region = read_region(bounds, reference, "region")
    banks: dict[str, Any] = {}

    def bank(given: str, function: Function) -> Bank:
        if table.form == "iapws":
            raise InputError('form = "iapws" brings its own terms; drop either the form or the bank')
        banks[given] = table.banks[given] if given in table.banks else read_toml(locate(given, "banks", folder))
        with place(given):
            return bank_from(banks[given], Path(given).name.removesuffix(".toml"), str(function))

    wanted = read_wanted(table.equation, reference, region, bank)
    saturation = read_saturation(table, reference, region, wanted)
    if unused := set(table.banks) - set(banks):
        raise InputError(f"banks: no equation names {quoted(min(unused))}; add bank = {quoted(min(unused))} to one")
    # With its name and its banks inside it, the record is a job that needs no other file.
    source |= {"name": name} | ({"banks": banks} if banks else {})
    return Job(
        name, reference, region, wanted, table.description, table.form, table.minimise, origin, source, saturation
    )
