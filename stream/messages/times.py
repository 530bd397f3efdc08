"""An event's time."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TypeGuard

from gridverdict.models.contract.errors import RejectedEvent

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MILLISECONDS = 1e11  # 1973 as milliseconds, the year 5138 as seconds
_EPOCH_TEXT = re.compile(r"[0-9]{9,20}(\.[0-9]+)?")
_CANONICAL = re.compile(r"\d{4}-\d\d-\d\dT(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\dZ", re.ASCII)
_LEAP_SECOND = re.compile(r"(?<=:[0-9]{2}):60(\.[0-9]+)?")


@lru_cache(maxsize=1)  # the reader, the decoder and the engine ask in turn
def parse_time(value: str | float) -> datetime:
    """RFC 3339 (UTC if it has no zone), or epoch seconds or milliseconds, as a time in UTC."""
    try:
        if isinstance(value, str):
            if _EPOCH_TEXT.fullmatch(value):
                return parse_time(float(value))
            moment = _from_text(value)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        if 0 <= value < 1000 * _FIRST_MILLISECONDS:
            return _EPOCH + (timedelta(seconds=value) if value < _FIRST_MILLISECONDS else timedelta(milliseconds=value))
    except (ValueError, OverflowError):
        pass
    raise RejectedEvent(
        "bad_time", f"time: {value!r:.60} is not RFC 3339 (2020-07-20T00:05:00Z), epoch seconds or epoch milliseconds"
    )


def format_time(moment: datetime) -> str:
    """RFC 3339 for a time in UTC."""
    return moment.isoformat()[:-6] + "Z"


def is_canonical(value: str | float) -> TypeGuard[str]:
    """Whether a time is spelt as `format_time` would spell it. Most are, and formatting is slow."""
    return isinstance(value, str) and _CANONICAL.fullmatch(value) is not None


def _from_text(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        # RFC 3339 allows two things that Python does not: lower case and leap seconds.
        return datetime.fromisoformat(_LEAP_SECOND.sub(":59.999999", text.strip().upper()))
