"""Time zones as flags, headers and cells name them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from gridverdict.models.contract.errors import InputError

OFFSET = r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?"

# Hours east of UTC. CST and IST are left out, as each stands for several zones.
_ABBREVIATIONS = {
    **{"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_AMBIGUOUS = ("cst", "ist", "ast")
# Names for a region's clock, summer and winter. EPT is Eastern Prevailing Time.
_REGIONS = {
    "Europe/Lisbon": ("wet/west",),
    "Europe/London": ("gmt/bst",),
    "Europe/Brussels": ("cet/cest", "mez/mesz"),
    "Europe/Athens": ("eet/eest",),
    "America/New_York": ("est/edt", "ept"),
    "America/Chicago": ("cst/cdt", "cpt"),
    "America/Denver": ("mst/mdt", "mpt"),
    "America/Los_Angeles": ("pst/pdt", "ppt"),
}
_REGION_OF = {name: region for region, names in _REGIONS.items() for name in names}


def find_zone(name: str) -> tzinfo:
    """The zone that --timezone names."""
    if zone := exact_zone(name):
        return zone
    try:
        return ZoneInfo(name.strip())  # the database has a few abbreviations, such as CET with its summer time
    except (KeyError, ValueError, OSError):
        raise InputError(f"there is no time zone '{name}'; give one such as Europe/Prague, or +02:00") from None


@lru_cache(maxsize=64)
def exact_zone(name: str) -> tzinfo | None:
    """UTC, an offset or a region. An abbreviation of one season's time is none of these."""
    spelt = name.strip().lower()
    if spelt in ("utc", "gmt", "z"):
        return UTC
    if offset := re.fullmatch(OFFSET, spelt):
        return fixed_zone(offset.groupdict())
    try:
        return ZoneInfo(_REGION_OF.get(spelt, name.strip())) if "/" in spelt or spelt in _REGION_OF else None
    except (KeyError, ValueError, OSError):
        return None


def is_zone(name: str) -> bool:
    return name.lower() in _ABBREVIATIONS or name.lower() in _AMBIGUOUS or exact_zone(name) is not None


def abbreviated_zone(name: str, local: datetime, usual: tzinfo) -> tzinfo | None:
    """The offset that an abbreviation stands for. The user's own zone comes first, if it has one of that name."""
    for fold in (0, 1):
        moment = local.replace(tzinfo=usual, fold=fold)
        if (moment.tzname() or "").lower() == name.lower():
            return timezone(moment.utcoffset() or timedelta())
    if name.lower() in _AMBIGUOUS:
        raise InputError(f"the zone {name} is ambiguous; give its region with --timezone, such as America/Chicago")
    hours = _ABBREVIATIONS.get(name.lower())
    return None if hours is None else timezone(timedelta(hours=hours))


def fixed_zone(parts: dict[str, str]) -> tzinfo:
    offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
    return timezone(-offset if parts["sign"] == "-" else offset)
