"""The time of a table's row, from the one column or the several that give it."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import timedelta

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.dates import Stamp
from gridverdict.stream.loadfiles.header import Header
from gridverdict.stream.loadfiles.source import Origin
from gridverdict.stream.messages.faults import printable

_HAS_DATE = re.compile(r"(?:19|20)\d\d[-/.]|[-/. ](?:19|20)\d\d\b|\d/\d\d?/\d|\d{8}")
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$")
_HAS_CLOCK = re.compile(r"\d:\d\d|[ T]\d\d?\.\d\d$|\d{9}|^\d{5}[.,]\d*[1-9]|^\d{1,4}$")  # the last: seconds from 0
# Markets mark the repeated hour in several ways, and its place among the rows says the same.
_HOUR = re.compile(r"(?:he? ?)?(\d\d?)(?:[.,]0+|:00(?::00)?)? ?(?:\*|x|dst)?", re.I | re.ASCII)
_HOURS = re.compile(r"(\d\d?)\s*[-–]\s*\d\d?", re.ASCII)
_WHOLE = re.compile(r"(\d{1,4})(?:[.,]0+)?", re.ASCII)
_PERIOD_MINUTES = (60, 30, 15, 10, 5)
_HOUR_LONG = timedelta(hours=1)


class Stamps:
    """Puts each row's time together. An hour or a period stands for its start, as an interval does."""

    def __init__(self, source: Origin, header: Header, rows_ahead: Callable[[], Iterable[list[str]]]) -> None:
        self._source = source
        self._header = header
        self._places = header.time
        self._rows_ahead = rows_ahead
        self._counted = next((role for role in self._places if role.startswith(("hour", "period"))), None)
        self._title = printable(header.titles[self._places[self._counted]]) if self._counted else ""
        self._counts_by: str | None = None  # what the first row and those ahead show the counted column to hold

    def of(self, cells: list[str], line: int) -> Stamp:
        """Raises `RejectedEvent` for this row, or `InputError` if the file cannot be read rightly."""
        text = self._date_and_clock(cells)
        zone = cells[self._places["zone"]] if "zone" in self._places else ""
        if self._counted is None:
            return Stamp(text, zone)
        self._counts_by = self._counts_by or self._settle(cells, line)
        count = self._count(cells)
        if self._counts_by == "nothing":
            return Stamp(text, zone)
        if not count:
            raise RejectedEvent("bad_time", f"time: {self._title} is empty")
        if self._counts_by == "end":
            return Stamp(re.sub(r" ?(\*|DST)$", "", count), zone, clock=-_HOUR_LONG)
        day = _MIDNIGHT.sub("", text)
        if self._counts_by.startswith("period") and (number := _whole(count)) is not None:
            return self._period(day, zone, number)
        if not self._counts_by.startswith("period") and (hour := _HOUR.fullmatch(count)):
            return self._hour(day, zone, int(hour[1]), cells)
        if hours := _HOURS.fullmatch(count):
            return Stamp(f"{day} {hours[1]}:00", zone)
        if self._counts_by == "hour_ending" or count.isdecimal():
            raise RejectedEvent("bad_time", f"time: {self._title} must be a whole hour, not '{printable(count)}'")
        return Stamp(f"{day} {count}", zone)

    def _count(self, cells: list[str]) -> str:
        return unicodedata.normalize("NFKC", cells[self._places[self._counted]]) if self._counted else ""

    def _pass_over(self, line: int) -> str:
        self._source.warn_once("hour", line, f"the column '{self._title}' is ignored, as the time has a clock")
        return "nothing"

    def _date_and_clock(self, cells: list[str]) -> str:
        places = self._places
        if "timestamp" in places:
            return cells[places["timestamp"]]
        clock = cells[places["time"]] if "time" in places else ""
        if "date" in places:
            day = cells[places["date"]]
        elif "year" in places:
            day = "-".join(str(_whole(cells[places[part]]) or cells[places[part]]) for part in ("year", "month", "day"))
        else:
            return clock
        if not clock or _HAS_DATE.search(clock):
            return clock or day
        if hours := _HOURS.fullmatch(clock):
            clock = f"{hours[1]}:00"
        return f"{_MIDNIGHT.sub('', day)} {clock}"

    def _settle(self, first: list[str], line: int) -> str:
        assert self._counted
        if self._places.keys() <= {self._counted, "zone"}:
            return "end"
        counts = set()
        for cells in self._rows_ahead():
            if count := self._count(cells):  # a footer has none, and may well have a clock
                counts.add(count)
                if _HAS_CLOCK.search(_MIDNIGHT.sub("", self._date_and_clock(cells))):
                    return self._pass_over(line)
        # A pipe shows only its first row, so there even midnight counts as a clock.
        if not counts and _HAS_CLOCK.search(self._date_and_clock(first)):
            return self._pass_over(line)
        counts.add(self._count(first))
        if self._counted == "period":
            return f"period_{self._period_minutes({_whole(count) or 0 for count in counts}, line)}min"
        if self._counted.startswith("period"):
            return self._counted
        return self._kind_of_hour(counts, line)

    def _kind_of_hour(self, counts: set[str], line: int) -> str:
        hours = {int(found[1]) for count in counts if (found := _HOUR.fullmatch(count))}
        if 25 in hours:
            raise InputError(
                f"{self._source.name}: '{self._title}' has an hour 25, so it does not follow the clock. If it counts "
                f"the hours since midnight, give --column '{self._title}=period_60min' and the --timezone"
            )
        if self._counted != "hour":
            return str(self._counted)
        if 24 in hours and 0 not in hours:
            return "hour_ending"
        if hours and 0 not in hours and not any(":" in count for count in counts):
            advice = f"--column '{self._title}=hour_ending' makes it the hour up to 01:00"
            self._source.warn_once("hour", line, f"hour 1 is read as 01:00; {advice}")
        return "hour_beginning"

    def _period_minutes(self, numbers: set[int], line: int) -> int:
        """A whole day's periods show how long each is. It has 23 to 25 hours."""
        most = max(numbers)
        for minutes in _PERIOD_MINUTES:
            if 23 * 60 <= most * minutes <= 25 * 60:
                return minutes
        advice = f"give its length as in --column '{self._title}=period_15min'"
        if most > 25:
            raise InputError(f"{self._source.name}: no whole day shows how long a '{self._title}' is; {advice}")
        if most:
            self._source.warn_once("period", line, f"a '{self._title}' is read as an hour; if it is not, {advice}")
        return 60

    def _period(self, day: str, zone: str, number: int) -> Stamp:
        if number < 1:
            raise RejectedEvent("bad_time", f"time: {self._title} is 0, and periods are counted from 1")
        minutes = int(re.sub(r"\D", "", self._counts_by or ""))
        return Stamp(day, zone, elapsed=timedelta(minutes=minutes * (number - 1)))

    def _hour(self, day: str, zone: str, hour: int, cells: list[str]) -> Stamp:
        start = hour - (self._counts_by == "hour_ending")
        minute = _whole(cells[self._places["minute"]]) if "minute" in self._places else 0
        if not 0 <= start <= 24 - (self._counts_by == "hour_ending") or minute is None or minute > 59:
            raise RejectedEvent("bad_time", f"time: {self._title} is {hour}, or its minute is no time of day")
        return Stamp(day, zone, clock=timedelta(hours=start, minutes=minute))


def _whole(cell: str) -> int | None:
    return int(found[1]) if (found := _WHOLE.fullmatch(cell)) else None
