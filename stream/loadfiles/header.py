"""Find the header of a CSV load file, and what each of its columns holds."""

import csv
import difflib
import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.messages.faults import printable

# For each kind of element, its fields, under their names with everything but letters and digits dropped.
_P = dict.fromkeys(("pmw", "p", "mw", "pd", "load", "loadmw"), "p_mw")
_STATUS = dict.fromkeys(("inservice", "status"), "in_service")
_FIELDS = {
    "area": _P,
    "bus": _P | dict.fromkeys(("qmvar", "q", "mvar", "qd"), "q_mvar"),
    "gen": {"pminmw": "p_min_mw", "pmaxmw": "p_max_mw", "qminmvar": "q_min_mvar", "qmaxmvar": "q_max_mvar"} | _STATUS,
    "branch": {"ratemva": "rate_mva"} | _STATUS,
}
_TOTALS = ("totalpmw", "total", "totalmw", "totalload", "totalloadmw")
_TIME = re.compile(r"(time|timestamp|datetime|date)(utc|gmt)?")
_LABELS = {"id": "id", "eventid": "id", "grid": "grid"}
_NUMBERED = re.compile(r"(area|bus|gen|branch)(\d{1,18})([a-z]*)")
_SEPARATORS = ",;\t|"

EXPECTED = "time,total_p_mw or time,area_1,… or time,bus_101,… or time,bus,p_mw,q_mvar"


class Column(NamedTuple):
    """A column of readings. `kind` is empty for the total, and `number` is None where each row names its element."""

    place: int
    title: str
    kind: str
    number: int | None
    field: str


@dataclass
class Header:
    """What each column of a CSV load file holds, and how its cells are separated."""

    separator: str
    titles: list[str]
    time: list[int] = field(default_factory=list)  # one column, or the date's and then the clock's
    utc: bool = False
    labels: dict[str, int] = field(default_factory=dict)
    key: tuple[str, int] | None = None  # in a long table, the kind of element and the column of its number
    readings: list[Column] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def squeeze(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).lower())


def names_a_time(line: str) -> bool:
    return any(_TIME.fullmatch(squeeze(cell)) for separator in _SEPARATORS for cell in split(line, separator))


def read_header(line: str) -> Header | None:
    """None for a line that is no header, such as a title. Raises `InputError` for a header that cannot be used."""
    for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
        titles = [title.strip() for title in split(line, separator)]
        names = [squeeze(title) for title in titles]
        if any(map(_TIME.fullmatch, names)) and any(map(_names_readings, names)):
            return _describe(Header(separator, titles), names)
    return None


def _names_readings(name: str) -> bool:
    return name in _TOTALS or name in _FIELDS or bool(_NUMBERED.fullmatch(name))


def _describe(header: Header, names: list[str]) -> Header:
    header.key = _find_key(names)
    times: dict[str, int] = {}
    taken: dict[object, str] = {}
    for place, (title, name) in enumerate(zip(map(printable, header.titles), names, strict=True)):
        meaning: object = name
        if found := _TIME.fullmatch(name):
            meaning = found[1]
            times[found[1]] = place
            header.utc |= bool(found[2])
        elif name in _LABELS:
            meaning = _LABELS[name]
            header.labels[_LABELS[name]] = place
        elif column := _reading(place, title, name, header.key[0] if header.key else ""):
            meaning = column[2:]
            header.readings.append(column)
        elif not header.key or name != header.key[0]:
            _refuse_misspelling(title, name, header.key[0] if header.key else "")
            header.ignored += [title] if title else []
            continue
        if meaning in taken:
            raise InputError(f"the columns '{taken[meaning]}' and '{title}' hold the same thing")
        taken[meaning] = title
    whole = times.get("timestamp", times.get("datetime"))
    header.time = [whole] if whole is not None else [times[name] for name in ("date", "time") if name in times]
    if not header.readings:
        raise InputError(f"the header has no column of readings; write it as {EXPECTED}")
    return header


def _find_key(names: list[str]) -> tuple[str, int] | None:
    """A bus's area may be given beside it, so the bus comes first."""
    for kind in ("gen", "branch", "bus", "area"):
        if kind in names and any(name in _FIELDS[kind] for name in names):
            return kind, names.index(kind)
    return None


def _reading(place: int, title: str, name: str, key: str) -> Column | None:
    if key and name in _FIELDS[key]:
        return Column(place, title, key, None, _FIELDS[key][name])
    if name in _TOTALS:
        return Column(place, title, "", 0, "total_p_mw")
    # pandas renames a second "area_1" to "area_1.1", which must not be read as area 11.
    if (found := _NUMBERED.fullmatch(name)) and len(re.findall(r"\d+", title)) == 1:
        kind, number, rest = found.groups()
        if meaning := _FIELDS[kind].get(rest or "pmw"):
            return Column(place, title, kind, int(number), meaning)
    return None


def _refuse_misspelling(title: str, name: str, key: str) -> None:
    """Refuse a column that looks like readings: ignoring it would give verdicts for the wrong loads."""
    number = next(iter(re.findall(r"\d+", name)), "")
    if number:
        known = ["area_#", "bus_#"]
        known += [f"{kind}_#_{each}" for kind, fields in _FIELDS.items() for each in dict.fromkeys(fields.values())]
    else:
        known = ["total_p_mw", *(_FIELDS[key].values() if key else ())]
    spelt = {squeeze(each): each.replace("#", number) for each in known}
    near = difflib.get_close_matches(re.sub(r"\d", "", name), spelt, n=1, cutoff=0.65)
    if near or _NUMBERED.fullmatch(name) or re.search(r"(kw|kvar|mw|mvar|gw)$", name) or name.isdecimal():
        hint = f"did you mean '{spelt[near[0]]}'?" if near else f"columns of readings are named as in {EXPECTED};"
        raise InputError(f"the column '{title}' is not known; {hint} Rename or remove it. Units are MW and MVAr")
