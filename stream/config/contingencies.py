"""The outages that --contingencies names: every branch or generator, or those of a TOML, CSV or PSS/E .con file."""

import csv
import io
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Contingencies, Contingency
from gridverdict.models.contract.text import read_text

_WORDS: dict[str, Contingencies] = {"branches": "branches", "generators": "generators", "all": "all"}
_FIELDS = {
    **dict.fromkeys(("name", "contingency"), "name"),
    **dict.fromkeys(("branch", "branches"), "branches"),
    **dict.fromkeys(("gen", "gens", "generator", "generators"), "generators"),
}
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}  # not read
_DELIMITERS = ",;\t|"
_WHOLE_NUMBER = re.compile(r"\+?([0-9]{1,18})(?:[.,]00?)?")  # three zeros could be thousands
_CON_SETTINGS = {"BUSNUMBERS"}  # statements that change no contingency


def read_contingencies(source: str | Path) -> Contingencies:
    if isinstance(source, str) and source.strip().lower() in _WORDS:
        return _WORDS[source.strip().lower()]
    suffix = Path(source).suffix.lower()
    if not suffix and not Path(source).expanduser().exists():
        raise InputError(f"there are no contingencies '{source}': give branches, generators, all, or a file")
    text = read_text(source)
    if suffix == ".toml" or re.search(r"^\s*\[\[\s*contingenc", text, re.MULTILINE | re.IGNORECASE):
        reader = _from_toml
    elif suffix == ".con" or (suffix != ".csv" and re.search(r"^\s*END\s*$", text, re.MULTILINE | re.IGNORECASE)):
        reader = _from_con
    else:
        reader = _from_csv
    try:
        found = reader(text)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if not found:
        raise InputError(f"{source} lists no contingency")
    return tuple(found)


def _named(name: str, branches: list[int | str], generators: list[int | str]) -> Contingency:
    """One with no name is called after its elements."""
    elements = [f"branch {each}" for each in branches] + [f"gen {each}" for each in generators]
    if not elements:
        raise InputError(f"contingency '{name}' names no branch and no generator")
    return Contingency(" ".join(name.split()) or " + ".join(elements), tuple(branches), tuple(generators))


def _from_toml(text: str) -> list[Contingency]:
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        raise InputError(f"it is not valid TOML: {error}" + (f": {line!r:.100}" if line else "")) from None
    found = []
    for key, entries in tables.items():
        listed = isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)
        if key.lower() not in ("contingency", "contingencies") or not listed:
            raise InputError(f"'{key}' is not understood; begin each contingency with [[contingency]]")
        found += [_from_table(entry, place) for place, entry in enumerate(entries, 1)]
    return found


def _from_table(entry: dict[str, Any], place: int) -> Contingency:
    fields: dict[str, list[Any]] = {"name": [], "branches": [], "generators": []}
    for key, value in entry.items():
        if key.lower() in _NOTES:
            continue
        if key.lower() not in _FIELDS:
            raise InputError(f"contingency {place} has '{key}', but only name, branches and generators are known")
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, bool) or not isinstance(each, int | str):
                raise InputError(
                    f"contingency {place}: {key} holds {each!r}, which is neither a whole number nor a text"
                )
            fields[_FIELDS[key.lower()]].append(each.strip() if isinstance(each, str) else each)
    return _named(" ".join(map(str, fields["name"])), fields["branches"], fields["generators"])


def _from_csv(text: str) -> list[Contingency]:
    """Rows with the same name make one contingency."""
    lines = text.split("\n")
    above, delimiter, columns = _header(lines)
    groups: dict[str | int, dict[str, list[int | str]]] = {}
    rows = csv.reader((f"{line}\n" for line in lines[above:]), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in rows:
            line = above + rows.line_num
            cells = [_cell(cell) for cell in row]
            if not any(cells) or _columns(cells) == columns or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if any(cell for cell, column in zip(cells, columns + [""] * len(cells), strict=False) if not column):
                raise InputError(f"line {line} has a value under no heading; give one element in each cell")
            filled = [(column, cell) for column, cell in zip(columns, cells, strict=False) if cell]
            name = next((" ".join(cell.split()) for column, cell in filled if column == "name"), "")
            elements = [(column, cell) for column, cell in filled if column in ("branches", "generators")]
            if not elements or ("name" in columns and not name):
                lack = "no name; repeat the name on each row of a contingency" if elements else "no branch and no gen"
                raise InputError(f"line {line} has {lack}")
            group = groups.setdefault(name or line, {"branches": [], "generators": []})
            for column, cell in elements:
                number = _WHOLE_NUMBER.fullmatch(cell)
                group[column].append(int(number[1]) if number else cell)
    except csv.Error as error:
        raise InputError(f"line {above + rows.line_num} is not valid CSV: {error}") from None
    return [_named(name if isinstance(name, str) else "", **group) for name, group in groups.items()]


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """How many lines there are to the end of the header, the delimiter, and what each column holds."""
    for above, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            cells = [_cell(cell.strip().strip('"')) for cell in line.split(delimiter)]
            columns = _columns(cells)
            if "branches" in columns or "generators" in columns:
                if "?" in columns:
                    unknown = cells[columns.index("?")]
                    raise InputError(
                        f"line {above} has the column '{unknown}', but only name, branch, gen and note are known"
                    )
                return above, delimiter, columns
    raise InputError("no line is a header with the column branch or gen")


def _columns(cells: list[str]) -> list[str]:
    return [_FIELDS.get(cell.lower(), "note" if cell.lower() in _NOTES else cell and "?") for cell in cells]


def _cell(text: str) -> str:
    return text.replace("\u200b", "").strip()


def _from_con(text: str) -> list[Contingency]:
    """A statement that cannot be carried out is refused, as leaving it out would study a milder outage."""
    import powerio

    try:
        module = powerio.parse(io.BytesIO(text.replace("\xa0", " ").encode()), format="psse-con")
        data = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(str(error)) from None
    if data.get("automatic"):
        raise InputError("SINGLE and DOUBLE statements need a subsystem file; give `branches` or `generators` instead")
    for kept in data.get("retained", []):
        if kept["text"].upper() not in _CON_SETTINGS:
            where = "comes after the file's END" if kept.get("after_end") else "is not understood"
            raise InputError(f"line {kept['line']} {where}: {kept['text']!r:.100}")
    for note in module.diagnostics:
        if note.code.endswith("MALFORMED"):
            raise InputError(note.message)
    return [_from_case(case) for case in data.get("cases", [])]


def _from_case(case: dict[str, Any]) -> Contingency:
    branches: list[int | str] = []
    generators: list[int | str] = []
    for action in case.get("actions", []):
        match action["kind"]:
            case "open_branch":
                branches.append(f"{action['from']}:{action['to']}:{action['circuit']}")
            case "open_three_winding":
                branches.append(":".join([*map(str, action["buses"]), action["circuit"]]))
            case "disconnect_bus":
                branches.append(f"{action['bus']}:*")
            case "remove_machine":
                generators.append(f"{action['bus']}:{action['id']}")
            case kind:
                statement = action.get("text", kind.replace("_", " "))
                raise InputError(
                    f"contingency '{case['name']}' has {statement!r:.100}, "
                    "but only branches, machines and buses, given by bus number, can be taken out"
                )
    return _named(case["name"], branches, generators)
