"""Numbers as spreadsheets write them: decimal commas, groups of thousands, odd minus signs, units."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.rows import Exact
from gridverdict.stream.loadfiles.source import Origin
from gridverdict.stream.messages.faults import printable

_PLAIN = re.compile(r"-?\d{1,99}(?:([.,])\d+)?", re.ASCII)
_WRITTEN = re.compile(
    r"(?P<before>[-+(]?) ?(?P<digits>[\d.,][\d.,' ]*?)(?P<power>e[-+]?\d+)?(?P<after>[-)]?)", re.ASCII
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL = {
    mark: re.compile(rf"(?P<whole>\d*|[1-9]\d?\d?([{group}' ])\d{{3}}(?:\2\d{{3}})*)(?:[{mark}](?P<fraction>\d*))?")
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans("−–’", "--'")


class Numbers:
    """Reads the numbers of one table. `cells_ahead` gives more of them, to show which sign marks the decimals."""

    def __init__(
        self, source: Origin, separator: str, decimal: str | None, cells_ahead: Callable[[], Iterable[str]]
    ) -> None:
        self._source = source
        self._separator = separator
        self._stated = {"point": ".", "comma": ",", None: None}[decimal]
        self._cells_ahead: Callable[[], Iterable[str]] | None = cells_ahead
        self._marks_seen: set[str] = set()

    def read(self, cell: str, column: str, line: int, unit: str = "") -> float:
        if type(cell) is Exact and math.isfinite(value := float(cell)):
            return value
        if (plain := _PLAIN.fullmatch(cell)) and self._marks_decimals(plain[1], cell):
            return float(cell.replace(",", "."))
        text = _tidy(cell).removesuffix(unit).rstrip()
        if text.lstrip("+-") in ("nan", "inf", "infinity", "∞"):
            raise RejectedEvent("not_finite", f"{column} is '{printable(cell)}'; leave a cell empty for no reading")
        written = _WRITTEN.fullmatch(text)
        signs = written["before"] + written["after"] if written else None
        if written and signs in ("", "+", "-", "()") and written["digits"].strip(".,' "):
            mark = self._stated or self._decimal_mark(written["digits"], line)
            if parts := _WITH_DECIMAL[mark].fullmatch(written["digits"]):
                whole = re.sub(r"\D", "", parts["whole"])
                value = float(f"0{whole}.{parts['fraction'] or 0}{written['power'] or ''}")
                if not math.isfinite(value):
                    raise RejectedEvent("out_of_range", f"{column} is too large a number")
                return -value if signs in ("-", "()") else value
        raise RejectedEvent("wrong_type", f"{column} must be a number, not '{printable(cell)}'")

    def _marks_decimals(self, mark: str | None, cell: str) -> bool:
        """Whether a plain number can be taken at sight. Most can, and the full reading takes several times longer."""
        if mark is None or self._stated:
            return mark in (None, self._stated)
        if mark == "." and self._separator == ",":
            return "," not in self._marks_seen
        # A mark with three digits after it may separate thousands or decimals. Later cells tell which.
        return self._marks_seen == {mark} and (self._cells_ahead is None or cell[-4:-3] != mark)

    def _decimal_mark(self, digits: str, line: int) -> str:
        if not _EITHER_WAY.fullmatch(digits):
            shown = _mark_shown(digits)
            self._marks_seen.update(shown)
            return shown or "."
        if self._cells_ahead:
            for cell in self._cells_ahead():
                if written := _WRITTEN.fullmatch(_tidy(cell).rstrip("mwvar ")):
                    self._marks_seen.update(_mark_shown(written["digits"]))
            self._cells_ahead = None
        if len(self._marks_seen) == 1:
            return next(iter(self._marks_seen))
        mark = digits[-4]
        if not self._marks_seen and (mark == "." or self._separator == ";"):
            if self._separator == ";":
                self._source.warn_once(
                    "decimal", line, f"'{mark}' in {digits} is read as the decimal mark; --decimal says otherwise"
                )
            return mark
        raise InputError(
            f"{self._source.name}, line {line}: {digits} is ambiguous, as '{mark}' could mark decimals or thousands; "
            "give --decimal point or --decimal comma"
        )


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).lower().strip()


def _mark_shown(digits: str) -> str:
    """The decimal mark, where the digits can be read with only one of the two."""
    fitting = [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(digits)]
    return fitting[0] if len(fitting) == 1 else ""
