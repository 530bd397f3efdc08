"""Dates as people and spreadsheets write them. What is ambiguous is settled by the file or a flag, never guessed.

No date library is used, because those guess at each value by itself: in one file they can read 03/04 month first and
13/04 day first.
"""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.records import FeedFormat
from gridverdict.stream.loadfiles.source import Origin
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.times import format_time, is_canonical, parse_time

_MONTHS = "january february march april may june july august september october november december"
_OFFSET = r"(?:utc|gmt)?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?"
_CLOCK = (
    r"(?:(?:t|[ ,_]+)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?P<half>[ap]m)?)? ?(?:(?P<utc>z|utc|gmt)|{_OFFSET})?"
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
_DAY_AND_MONTH = re.compile(r"(?<![\d/-])(\d\d?)[-/](\d\d?)[-/]\d\d", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?", re.ASCII)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:e\+?\d+)?", re.ASCII)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (25569, 73051)  # 1970 to 2100


def find_zone(name: str) -> tzinfo:
    spelt = name.strip().lower()
    if spelt in ("utc", "gmt", "z"):
        return UTC
    if offset := re.fullmatch(_OFFSET, spelt):
        return _fixed_zone(offset.groupdict())
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(f"there is no time zone '{name}'; give one such as Europe/Prague, or +02:00") from None


class Dates:
    """Reads the times of one file, in order."""

    def __init__(self, source: Origin, form: FeedFormat) -> None:
        self.zone = find_zone(form.timezone)
        self._source = source
        self._stated_order = self._order = form.date_order
        self._looked_ahead = False
        self._serial_days: bool | None = None
        self._previous: datetime | None = None

    def respell(self, text: str, line: int) -> str:
        """RFC 3339 in UTC. Raises `RejectedEvent` for what is no time, and `InputError` if the file is ambiguous."""
        if is_canonical(text):
            self._previous = parse_time(text)
            return text
        try:
            moment = self._read(text, line)
            moment = moment.astimezone(UTC) if moment.tzinfo else self._place(moment, text)
        except InputError:
            raise
        except (ValueError, OverflowError):
            problem = f"'{printable(text)}' is not a date and time such as 2020-07-20 00:05" if text else "it is empty"
            raise RejectedEvent("bad_time", f"time: {problem}") from None
        self._previous = moment
        return format_time(moment)

    def comes_again(self, text: str, line: int) -> bool:
        """Whether the time just read is the first of two that are spelt alike, as the clocks go back."""
        moment = self._read(text, line)
        return not moment.tzinfo and moment.replace(tzinfo=self.zone, fold=1).astimezone(UTC) != self._previous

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
        zone = UTC if parts["utc"] else _fixed_zone(parts) if parts["sign"] else None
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

    def _place(self, local: datetime, text: str) -> datetime:
        first, second = (local.replace(tzinfo=self.zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if second < first:
            raise RejectedEvent(
                "bad_time", f"time: '{printable(text)}' does not exist in {self.zone}, as the clocks went forward"
            )
        # When the clocks go back an hour comes twice, and only the order of the rows tells which is meant.
        return second if self._previous and first <= self._previous <= second else first


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return [name.startswith(text) for name in _MONTHS.split()].index(True) + 1


def _fixed_zone(parts: dict[str, str]) -> tzinfo:
    offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
    return timezone(-offset if parts["sign"] == "-" else offset)
