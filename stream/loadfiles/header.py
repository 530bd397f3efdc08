"""Find the header of a table of events, and what each of its columns holds."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.update import Address
from gridverdict.stream.loadfiles.records import FeedFormat
from gridverdict.stream.loadfiles.titles import (
    EXPECTED,
    FIELDS,
    TimePart,
    meaning_of,
    refuse_misspelling,
    split_zone,
    squeeze,
    time_part,
)
from gridverdict.stream.messages.faults import printable

_LABELS = {"id": "id", "eventid": "id", "grid": "grid"}
_INDEX = ("", "unnamed0", "index", "indexlevel0")  # what pandas calls an index with no name
_OTHER_UNIT = re.compile(r"(?<![a-z])(kw|gw|kvar|kva|kwh|mwh)(?![a-z])", re.I)
_TITLES_SHOWN = 10
_LONGEST_TITLE = 500  # characters; a whole line is one cell while the wrong separator is tried


class Column(NamedTuple):
    """A column of readings. `kind` is empty for the total, and `address` is None where each row names its element."""

    place: int
    title: str
    kind: str
    address: Address | None
    field: str


@dataclass
class Header:
    """What each column of a table holds."""

    titles: list[str]
    time: dict[str, int] = field(default_factory=dict)  # by the part of the time that each holds
    zone: str = ""  # as the title of a time names it
    labels: dict[str, int] = field(default_factory=dict)
    key: tuple[str, int] | None = None  # in a long table, the kind of element and the column that names it
    readings: list[Column] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


class Titles:
    """A row that may be a header, with the user's names for its columns put in."""

    def __init__(self, cells: list[str], form: FeedFormat) -> None:
        self.cells = cells
        self._form = form
        self._names = [cell[:_LONGEST_TITLE] for cell in cells]
        self._mapped: set[int] = set()
        self._absent: list[str] = []
        for title, name in form.columns:
            self._rename(title, name.strip(), "--column")
        if form.time_column is not None:
            self._rename(form.time_column, "time", "--time-column")
        self._key = _find_key([squeeze(name) for name in self._names])
        self._time, self._zone = self._find_time()

    @property
    def has_time(self) -> bool:
        return bool(self._time)

    @property
    def has_readings(self) -> bool:
        return any(meaning_of(name, "") or squeeze(name) in FIELDS for name in self._names)

    @property
    def index(self) -> int | None:
        """The column that holds the times if the table was saved with them as its index."""
        names = [squeeze(name) for name in self._names]
        if _INDEX[-1] in names:
            return names.index(_INDEX[-1])
        return 0 if names and names[0] in _INDEX else None

    def header(self) -> Header:
        """Raises `InputError` for one that cannot be used, and says what is missing."""
        if self._absent:
            raise InputError(f"{self._absent[0]}; the columns are {listed(self.cells)}")
        header = Header(self.cells, self._time, self._zone, key=self._key)
        if not header.time:
            if self.index is None:
                raise self.lacks_time()
            header.time = {"timestamp": self.index}
        self._describe(header)
        if not header.readings:
            raise InputError(
                f"the header has no column of readings among {listed(self.cells)}; say which holds what, "
                f"as in --column 'TITLE=total_p_mw', or write it as {EXPECTED}"
            )
        return header

    def lacks_time(self) -> InputError:
        return InputError(f"the header has no column of times among {listed(self.cells)}; name one with --time-column")

    def _rename(self, title: str, name: str, flag: str) -> None:
        """A title may be cut short, as long as it fits only one column."""
        wanted = squeeze(title)
        names = [squeeze(cell) for cell in self.cells]
        places = (
            [place for place, cell in enumerate(self.cells) if cell == title.strip()]
            or [place for place, each in enumerate(names) if each == wanted]
            or [place for place, each in enumerate(names) if wanted[-1:].isalpha() and each.startswith(wanted)]
        )
        if len(places) == 1 or (places and name.lower() == "ignore"):
            for place in places:
                self._names[place] = name
                self._mapped.add(place)
        else:
            self._absent.append(f"{flag}: '{printable(title)}' fits {len(places) or 'no'} columns")

    def _find_time(self) -> tuple[dict[str, int], str]:
        parts = {place: part for place, name in enumerate(self._names) if (part := time_part(name))}
        for place in self._mapped & parts.keys():
            parts[place] = parts[place]._replace(rank=-1, zone=parts[place].zone or split_zone(self.cells[place])[1])
        best: dict[str, int] = {}
        for place in sorted(parts, key=lambda place: _preference(parts[place])):
            best.setdefault(parts[place].role, place)
        chosen = {parts[place].role for place in self._mapped & parts.keys()}
        if chosen & {"time", "date"} and "timestamp" not in chosen:
            best.pop("timestamp", None)
        roles = _roles_in_use(set(best), chosen)
        zones = [parts[best[role]].zone for role in roles if parts[best[role]].zone]
        return {role: best[role] for role in roles}, zones[0] if zones else ""

    def _describe(self, header: Header) -> None:
        key, key_place = header.key or ("", None)
        taken: dict[object, str] = {}
        for place, name in enumerate(self._names):
            title = printable(self.cells[place])
            holds: object
            if place in header.time.values() or place == key_place:
                continue
            if part := time_part(name):
                self._refuse_twin(header, place, part)
                header.ignored.append(title)
                continue
            if squeeze(name) in _LABELS:
                holds = _LABELS[squeeze(name)]
                header.labels[holds] = place
            elif meaning := meaning_of(name, key):
                holds = meaning
                if place in self._mapped and (unit := _OTHER_UNIT.search(title)):
                    raise InputError(f"the column '{title}' is in {unit[0]}; readings must be in MW, MVAr and MVA")
                header.readings.append(Column(place, title, *meaning))
            else:
                self._ignore(header, place, key)
                continue
            if holds in taken:
                raise InputError(f"the columns '{taken[holds]}' and '{title}' hold the same thing")
            taken[holds] = title

    def _refuse_twin(self, header: Header, place: int, part: TimePart) -> None:
        used = header.time.get(part.role)
        if used is not None and used not in self._mapped and squeeze(self.cells[used]) == squeeze(self.cells[place]):
            raise InputError(f"two columns are called '{printable(self.cells[place])}', so they hold the same thing")

    def _ignore(self, header: Header, place: int, key: str) -> None:
        title = printable(self.cells[place])
        if place not in self._mapped:
            refuse_misspelling(title, key, is_mapped=bool(self._form.columns))
            header.ignored += [title] if title else []
        elif self._names[place].lower() != "ignore":
            raise InputError(
                f"--column: '{printable(self._names[place])}' is no name of a column; give one such as total_p_mw, "
                "area_1, bus_101, gen_3_p_mw, hour_ending or period_15min, or ignore"
            )


def listed(titles: list[str]) -> str:
    shown = ", ".join(f"'{printable(title)}'" for title in titles[:_TITLES_SHOWN])
    return shown + (", …" if len(titles) > _TITLES_SHOWN else "")


def _preference(part: TimePart) -> tuple[bool, int, bool]:
    """The user's choice first. Of two columns that differ only in their zone, UTC has no hour twice."""
    return part.rank >= 0, part.rank, part.zone.lower() not in ("utc", "gmt")


def _roles_in_use(found: set[str], chosen: set[str]) -> list[str]:
    """The parts that make up the time, or none if they do not reach to one."""
    if "timestamp" in found:
        roles = ["timestamp"]
    else:
        parts = ["year", "month", "day"]
        roles = ["date"] if "date" in found else parts if found.issuperset(parts) else []
        roles += ["time"] if "time" in found else []
    counts = [role for role in sorted(found) if role.startswith(("hour", "period"))]
    counts.sort(key=lambda role: (role not in chosen, role == "hour", role.startswith("period")))
    if counts and (roles or counts[0] == "hour_ending"):
        roles += counts[:1] + (["minute"] if "minute" in found else [])
    return [*roles, "zone"] if roles and "zone" in found else roles


def _find_key(names: list[str]) -> tuple[str, int] | None:
    """The most specific kind comes first, as its bus or area may be given beside it."""
    for kind, fields in FIELDS.items():
        given = {fields[name] for name in names if name in fields}
        # Beside a bus or an area, `load` is the MW unless another column is.
        is_a_field = kind == "load" and "p_mw" not in given and ("bus" in names or "area" in names)
        if kind in names and given and not is_a_field:
            return kind, names.index(kind)
    return None
