"""Dates as people and spreadsheets write them. What is ambiguous is settled by the file or a flag, never guessed.

No date library is used, because those guess at each value by itself: in one file they can read 03/04 month first and
13/04 day first.
"""

import re
import unicodedata
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from typing import NamedTuple

from msgspec.structs import astuple

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.contract.update import ELEMENTS
from gridverdict.stream.loadfiles.intervals import Intervals
from gridverdict.stream.loadfiles.records import FeedFormat
from gridverdict.stream.loadfiles.source import Origin
from gridverdict.stream.loadfiles.zones import OFFSET, abbreviated_zone, exact_zone, find_zone, fixed_zone, is_zone
from gridverdict.stream.messages.events import Event
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.times import format_time, is_canonical, parse_time

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?:(?:t|[ ,_]+)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?P<half>[ap]m)?)? ?(?:(?P<utc>z|utc|gmt)|{OFFSET})?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _CLOCK, re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?(?P<year>\d{4}|(?<!-)\d\d)",
        r"(?P<day>\d\d?)\.?[- /]?(?P<month>[a-z]{3,9})\.?[- /]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_NAMED_ZONE = re.compile(r"(?P<time>.*[\dMm]) ?[ (\[](?P<zone>[A-Za-z][A-Za-z/_]+)[)\]]?")
_DAY_AND_MONTH = re.compile(r"(?<![\d/-])(\d\d?)[-/](\d\d?)[-/]\d\d", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?", re.ASCII)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:e\+?\d+)?", re.ASCII)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (25569, 73051)  # 1970 to 2100


class Stamp(NamedTuple):
    """A time as a file gives it: its text, and what other columns add."""

    text: str
    zone: str = ""
    clock: timedelta = timedelta()  # added on the face of the clock
    elapsed: timedelta | None = None  # real time since the start of the day, which differs where the clocks change


class SkippedTime(RejectedEvent):
    """A local time that never was, as the clocks went forward."""


class Dates:
    """Reads the times of one file, in order. `titled_zone` is the zone that a table's header names."""

    def __init__(self, source: Origin, form: FeedFormat, titled_zone: str = "") -> None:
        self.comes_again = False  # whether the last time is the first of two that are spelt alike
        self._zone = exact_zone(titled_zone) or find_zone(form.timezone)
        # A title's CET may mean the region's clock or winter time, so the user's zone comes first.
        self._abbreviation = titled_zone if self._zone is UTC and not exact_zone(titled_zone) else ""
        self._source = source
        self._intervals = Intervals(source)
        self._stated_order = self._order = form.date_order
        self._looked_ahead = False
        self._serial_days: bool | None = None
        self._previous: dict[str, datetime] = {}  # by grid
        self._subjects: dict[str, set[object]] = {}  # what was read at that time, if it is in the repeated hour

    def respell_event(self, event: Event, line: int) -> str:
        return self.respell(Stamp(str(event.time)), line, event.grid or "", partial(_subject, event))

    def respell(self, stamp: Stamp, line: int, grid: str, subject: Callable[[], object]) -> str:
        """RFC 3339 in UTC. Raises `RejectedEvent` for what is no time, and `InputError` if the file is ambiguous.

        `subject` tells which elements the event is about, for the hour that comes twice.
        """
        text = stamp.text
        self.comes_again = False
        if is_canonical(text) and not stamp.clock and stamp.elapsed is None:
            self._previous[grid] = parse_time(text)
            return text
        try:
            moment, zone = self._local(stamp, line)
            if stamp.elapsed is not None:
                moment = _into_the_day(moment.replace(tzinfo=zone), stamp.elapsed, text)
            else:
                moment = self._place((moment + stamp.clock).replace(tzinfo=zone), grid, subject)
        except InputError:
            raise
        except (ValueError, OverflowError):
            problem = f"'{printable(text)}' is not a date and time such as 2020-07-20 00:05" if text else "it is empty"
            raise RejectedEvent("bad_time", f"time: {problem}") from None
        self._previous[grid] = moment
        return format_time(moment)

    def _local(self, stamp: Stamp, line: int) -> tuple[datetime, tzinfo]:
        """The time on the clock, and its zone: its own, else its row's, else the header's or the user's."""
        text = self._intervals.start(" ".join(stamp.text.split()), line)
        name = stamp.zone
        if (found := _NAMED_ZONE.fullmatch(text)) and is_zone(found["zone"]):
            text, name = found["time"], found["zone"]
        moment = self._read(text, line)
        if moment.tzinfo:
            return moment, moment.tzinfo
        if not name and self._abbreviation:
            name = self._abbreviation
            self._source.warn_once("zone", line, f"{name} is read with no summer time; --timezone says otherwise")
        if not name:
            return moment, self._zone
        try:
            zone = exact_zone(name) or abbreviated_zone(name, moment + stamp.clock, self._zone)
        except InputError as error:
            raise InputError(f"{self._source.name}, line {line}: {error}") from None
        if zone is None:
            advice = "give --timezone, and --column TITLE=ignore for its column"
            raise RejectedEvent("bad_time", f"time: the zone '{printable(name)}' is not known; {advice}")
        return moment, zone

    def _read(self, text: str, line: int) -> datetime:
        if (text[4:5] == "-" and text[13:14] == ":") or text[8:9] == "T":
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                pass
        spelt = " ".join(unicodedata.normalize("NFKC", text).lower().split())
        if compact := _COMPACT.fullmatch(spelt):
            year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups())
            return datetime(year, month, day, hour, minute, second)
        if _NUMBER.fullmatch(spelt):
            return self._from_number(float(spelt.replace(",", ".")), line)
        for spelling in _SPELLINGS:
            if found := spelling.fullmatch(spelt):
                return self._from_parts(found.groupdict(), text, line)
        raise ValueError

    def _from_number(self, number: float, line: int) -> datetime:
        # The first number sets the unit, so that seconds counted from 0 are not later read as days.
        if self._serial_days is None:
            self._serial_days = _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]
        if not self._serial_days:
            return parse_time(number)
        self._source.warn_once("serial", line, "times are read as a spreadsheet's day numbers, from 30 December 1899")
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86400))

    def _from_parts(self, parts: dict[str, str], text: str, line: int) -> datetime:
        if "first" in parts:
            day = int(parts["first"])
            month = int(parts["other"])
            # Nobody writes the month first with dots.
            if (self._stated_order if parts["mark"] == "." else self._find_order(day, month, text, line)) == "mdy":
                day, month = month, day
        else:
            day = int(parts["day"])
            month = _month(parts["month"])
        year = int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0)
        hour = int(parts["hour"] or 0)
        minute = int(parts["minute"] or 0)
        second = float((parts["second"] or "0").replace(",", "."))
        if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 61 or (parts["half"] and hour > 12):
            raise ValueError
        if parts["half"]:
            hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
        zone = UTC if parts["utc"] else fixed_zone(parts) if parts["sign"] else None
        clock = timedelta(hours=hour, minutes=minute, seconds=min(second, 59.999999))
        return datetime(year, month, day, tzinfo=zone) + clock

    def _find_order(self, first: int, other: int, text: str, line: int) -> str | None:
        if self._order is None and not self._looked_ahead:
            self._looked_ahead = True
            shown = set()
            doubtful = None
            for number, ahead in self._source.read_ahead():
                if number >= line and (found := _DAY_AND_MONTH.search(ahead)):
                    one = int(found[1])
                    two = int(found[2])
                    if min(one, two) <= 12 < max(one, two):
                        shown.add(one > 12)
                    elif one != two and doubtful is None:
                        doubtful = number, f"{found[1]}/{found[2]}"
            if len(shown) == 1:
                self._order = "dmy" if shown.pop() else "mdy"
            elif doubtful:
                raise self._ambiguous(*doubtful)
        if self._order is None and first != other:
            if max(first, other) <= 12:
                raise self._ambiguous(line, text)
            self._order = "dmy" if first > 12 else "mdy"
        return self._order

    def _ambiguous(self, line: int, text: str) -> InputError:
        return InputError(
            f"{self._source.name}, line {line}: the date '{printable(text)}' is ambiguous, as day and month could be "
            "either way round; give --date-order dmy or --date-order mdy"
        )

    def _place(self, local: datetime, grid: str, subject: Callable[[], object]) -> datetime:
        first, second = (local.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
        if second < first:
            raise SkippedTime(
                "bad_time", f"time: {local:%Y-%m-%d %H:%M} does not exist in {local.tzinfo}, as the clocks went forward"
            )
        if first == second:
            return first
        # When the clocks go back an hour comes twice, and only the order of a grid's rows tells which is meant.
        previous = self._previous.get(grid)
        if previous != first:
            self._subjects[grid] = set()
        subjects = self._subjects.setdefault(grid, set())
        if (previous and first < previous <= second) or subject() in subjects:
            return second
        subjects.add(subject())
        self.comes_again = True
        return first


def _into_the_day(midnight: datetime, elapsed: timedelta, text: str) -> datetime:
    moment = midnight.astimezone(UTC) + elapsed
    if moment.astimezone(midnight.tzinfo).date() != midnight.date():
        raise RejectedEvent(
            "bad_time", f"time: the period is past the end of {printable(text)}; check its length and the --timezone"
        )
    return moment


def _subject(event: Event) -> object:
    """Which values an event gives, without the values."""
    items = ((name, item) for name in ELEMENTS for item in getattr(event, name) or ())
    return event.total_p_mw is None, *((name, astuple(item)[0], getattr(item, "load", None)) for name, item in items)


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return [name.startswith(text) for name in _MONTHS.split()].index(True) + 1
