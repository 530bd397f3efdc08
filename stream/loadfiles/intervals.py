"""A time that is written as an interval stands for the interval's start."""

import re

from gridverdict.stream.loadfiles.source import Origin

_DASHED = re.compile(r"(?P<start>.*?[^\s])(?: +(?:-|to) +| *[–—] *|/(?=\d{4}-\d\d-|P))(?P<end>[\dP].*)", re.I)
_CLOCK_ALONE = re.compile(r"\d\d?[:.]\d\d(?:[:.]\d\d)?(?![\d.]).*")
_HAS_CLOCK = re.compile(r"\d:\d\d|[ T]\d\d?\.\d\d$|\d ?[ap]m", re.I)
_ZONE_AT_END = re.compile(r"(?<=\d)(?: ?[ap]m)?(?P<zone> ?\(?(?![ap]m)[a-z][a-z/_]*\)?| ?[+-]\d\d:\d\d)$", re.I)
_WITH_SECONDS = re.compile(r"(?P<start>.* \d\d?:\d\d:\d\d)-(?P<end>\d\d?:\d\d:\d\d.*)")
# `08:00-09:00` is an hour, and `08:00-05:00` is eight o'clock in New York. After a T it is always ISO 8601's offset.
_TWO_CLOCKS = re.compile(r"(?<![\d:T])(?<!T\d)(\d\d?):(\d\d)-(\d\d?):(\d\d)(?![\d:])")
_DAY = 1440  # minutes
_FURTHEST_WEST = 720  # minutes; no zone is further behind UTC
_LONGEST_USUAL = 60  # minutes; markets and meters use nothing longer
_LONGEST_BLOCK = 360


class Intervals:
    """Cuts the end off each interval of one file."""

    def __init__(self, source: Origin) -> None:
        self._source = source
        self._are_intervals: bool | None = None  # whether two clocks with a bare dash between them are

    def start(self, text: str, line: int) -> str:
        """Raises `ValueError` where only the end says whether the start is before noon."""
        if found := _DASHED.fullmatch(text) or _WITH_SECONDS.fullmatch(text):
            return _start_of(found["start"], found["end"])
        if (clocks := _TWO_CLOCKS.search(text)) and self._is_interval(clocks, line):
            return _start_of(text[: clocks.end(2)], text[clocks.start(3) :])
        return text

    def _is_interval(self, clocks: re.Match[str], line: int) -> bool:
        if self._are_intervals is None:
            ahead = (_TWO_CLOCKS.search(text) for number, text in self._source.read_ahead() if number > line)
            self._are_intervals = self._decide({_minutes(each) for each in (clocks, *ahead) if each}, clocks[0], line)
        if not self._are_intervals and _minutes(clocks)[1] > _FURTHEST_WEST:
            raise ValueError
        return self._are_intervals

    def _decide(self, pairs: set[tuple[int, int]], example: str, line: int) -> bool:
        """An offset stays the same from row to row, but for summer time. An interval's length does."""
        ends = {end for _, end in pairs}
        lengths = {(end - start) % _DAY for start, end in pairs}
        if len(ends) > 2 or any(end > _FURTHEST_WEST or end % 30 for end in ends):
            return True
        if len(lengths) > 1 or not 0 < max(lengths) <= _LONGEST_BLOCK:
            return False
        if len(pairs) > 1:
            return True
        is_interval = max(lengths) <= _LONGEST_USUAL
        if is_interval:
            reading = "an interval; for an offset from UTC, put a T between the date and the time"
        else:
            reading = "a time and its offset from UTC; for an interval, put spaces round the dash"
        self._source.warn_once("interval", line, f"{example} is read as {reading}")
        return is_interval


def _minutes(clocks: re.Match[str]) -> tuple[int, int]:
    return 60 * int(clocks[1]) + int(clocks[2]), 60 * int(clocks[3]) + int(clocks[4])


def _start_of(start: str, end: str) -> str:
    if not _HAS_CLOCK.search(start) and _CLOCK_ALONE.fullmatch(end):
        return f"{start} {end}"  # a dash between a date and its time
    if re.search(r"\d ?[ap]m", end, re.I) and not re.search(r"\d ?[ap]m", start, re.I):
        raise ValueError
    zone = _ZONE_AT_END.search(end)
    return start + zone["zone"] if zone and end[0] != "P" and not _ZONE_AT_END.search(start) else start
