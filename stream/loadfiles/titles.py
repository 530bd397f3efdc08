"""What one column's title says that it holds."""

import difflib
import re
import unicodedata
from typing import NamedTuple

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.update import Address
from gridverdict.stream.loadfiles.zones import is_zone

EXPECTED = "time,total_p_mw or time,area_1,… or time,bus_101,… or time,bus,p_mw,q_mvar"


def _spellings(**fields: str) -> dict[str, str]:
    """Each field under its own name and its others, with everything but letters and digits dropped."""
    return {name: field for field, others in fields.items() for name in (field.replace("_", ""), *others.split())}


_LOAD = _spellings(p_mw="p mw pd load loadmw", q_mvar="q mvar qd")
FIELDS = {
    "gen": _spellings(
        p_mw="p mw pg output outputmw",
        vm_pu="vm vg",
        p_min_mw="",
        p_max_mw="",
        q_min_mvar="",
        q_max_mvar="",
        in_service="status",
        startable="",
        ramp_mw_per_min="rampmwmin",
    ),
    "branch": _spellings(rate_mva="", in_service="status"),
    "dcline": _spellings(p_mw="p mw pf", in_service="status"),
    "load": _spellings(p_mw="p mw pd", q_mvar="q mvar qd"),
    "bus": _LOAD,
    "area": {name: field for name, field in _LOAD.items() if field == "p_mw"},
}
_TOTAL = re.compile(r"total(pmw|mw|load|loadmw)?|actualtotalloadmw.*")  # the last is ENTSO-E's
_FORECAST = re.compile(r"dayaheadtotalloadforecastmw.*")
_NUMBERED = re.compile(r"(area|bus|gen|branch|dcline)(\d{1,18})([a-z]*)")
_NAMED = re.compile(r"(bus|gen|branch|dcline|load)([_ :])(.+)", re.I)
_WORD_BREAK = re.compile(r"[_ :(\[]+")
# `load_forecast` describes a row, and names no load. An element that is called so is written `load:forecast`.
_DESCRIPTIONS = (
    "name id key type number no count zone area region kv voltage forecast factor mix profile total actual "
    "code label class category description comment note status source"
)
OTHER_UNITS = ("w", "kw", "gw", "var", "kvar", "kva", "pu", "kwh", "mwh")

# The parts that a time can be given in. Of two columns for one part, the earlier name here is taken.
_TIME_ROLES = {
    "timestamp": "timestamp datetime",
    "date": "date settlementdate deliverydate operday operatingday oprdt tradedate tradingdate",
    "time": "time mtu datetimebeginning intervalstart intervalstarttime starttime timeinterval",
    "hour_ending": "hourending hourend hrend he oprhr",
    "hour_beginning": "hourbeginning hourstarting hb",
    "hour": "hour hours hr",
    "period": "period settlementperiod tradingperiod interval",
    "zone": "timezone tz utcoffset",
    "year": "year",
    "month": "month",
    "day": "day",
    "minute": "minute",
}
_ROLE_OF = {name: (role, rank) for role, names in _TIME_ROLES.items() for rank, name in enumerate(names.split())}
_PERIOD = re.compile(r"period([1-9]\d{0,2})min")
_ZONE_PLACES = (
    re.compile(r"(?P<rest>.+?) ?[(\[](?P<zone>[^()\[\]]+)[)\]]"),
    re.compile(r"(?P<rest>.+?)[_ ](?P<zone>[A-Za-z/]+|(?:UTC|GMT)[+-][\d:]+)"),
    re.compile(r"(?P<rest>.+?)[\W_]*(?P<zone>utc|gmt)\W*", re.I),
    re.compile(r"(?P<zone>[A-Za-z]+)[_ ](?P<rest>.+)"),
)


class TimePart(NamedTuple):
    """The part of a row's time that a column holds, and the zone that its title names."""

    role: str
    rank: int
    zone: str


class Meaning(NamedTuple):
    """A column of readings. `kind` is empty for the total, and `address` is None where each row names its element."""

    kind: str
    address: Address | None
    field: str


def squeeze(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).lower())


def split_zone(title: str) -> tuple[str, str]:
    """Such as `Time` and `CET/CEST`. The zone is empty if the title names none, or says only that it is local."""
    plain = unicodedata.normalize("NFKC", title)
    for pattern in _ZONE_PLACES:
        if (found := pattern.fullmatch(plain)) and (is_zone(found["zone"]) or found["zone"].lower() == "local"):
            return found["rest"], "" if found["zone"].lower() == "local" else found["zone"]
    return title, ""


def time_part(title: str) -> TimePart | None:
    rest, zone = (title, "") if squeeze(title) in _ROLE_OF else split_zone(title)
    name = squeeze(rest)
    if period := _PERIOD.fullmatch(name):
        return TimePart(f"period_{period[1]}min", 0, zone)
    return TimePart(*_ROLE_OF[name], zone) if name in _ROLE_OF else None


def meaning_of(title: str, key: str) -> Meaning | None:
    """`key` is the kind of element that each row of a long table names."""
    name = squeeze(title)
    if key and name in FIELDS[key]:
        return Meaning(key, None, FIELDS[key][name])
    if _TOTAL.fullmatch(name):
        return Meaning("", 0, "total_p_mw")
    # pandas renames a second "area_1" to "area_1.1", which must not be read as area 11.
    if (found := _NUMBERED.fullmatch(name)) and len(re.findall(r"\d+", title)) == 1:
        kind, number, rest = found.groups()
        if field := FIELDS[kind].get(rest or "pmw"):
            return Meaning(kind, int(number), field)
        if ":" not in title and (not rest or rest in OTHER_UNITS or difflib.get_close_matches(rest, FIELDS[kind])):
            return None
    return _named(title)


def _named(title: str) -> Meaning | None:
    """Such as `bus:TOWN`, `gen_101:1_p_mw` or `Load Mill (MVAr)`. The longest ending that is a field is taken."""
    found = _NAMED.fullmatch(title)
    if not found:
        return None
    kind = found[1].lower()
    address = found[3].strip()
    field = None
    for gap in _WORD_BREAK.finditer(address, 1):
        ending = squeeze(address[gap.end() :])
        # A short ending, such as the P of `gen:UNIT P`, may as well be part of the name.
        if ending in FIELDS[kind] and (ending == FIELDS[kind][ending].replace("_", "") or ending in ("mw", "mvar")):
            field = FIELDS[kind][ending]
            address = address[: gap.start()]
            break
    words = [squeeze(word) for word in _WORD_BREAK.split(address) if squeeze(word)]
    if found[2] != ":" and (
        not words or words[0] in _DESCRIPTIONS.split() or words[-1] in OTHER_UNITS or squeeze(found[3]) in FIELDS[kind]
    ):
        return None
    field = field or FIELDS[kind].get("pmw")
    is_number = kind != "load" and address.isdecimal() and len(address) < 19
    return Meaning(kind, int(address) if is_number else address, field) if field else None


def refuse_misspelling(title: str, key: str, is_mapped: bool) -> None:
    """Refuse a column that looks like readings: ignoring it would give verdicts for the wrong loads.

    Where the user has said what other columns hold (`is_mapped`), a unit alone is no such sign.
    """
    name = squeeze(title)
    if _FORECAST.fullmatch(name):
        return
    if not key and name in ("pmw", "qmvar") and not is_mapped:
        raise InputError(
            f"the column '{title}' needs a column beside it that names each row's element: {', '.join(FIELDS)}. "
            f"If it is the whole grid's load, give --column '{title}=total_p_mw'"
        )
    if name.isdecimal():
        raise InputError(
            f"the column '{title}' does not say what it numbers; give --column {title}=area_{name} "
            f"or --column {title}=bus_{name}, and likewise for the others, or --column {title}=ignore"
        )
    number = next(iter(re.findall(r"\d+", name)), "")
    if number:
        known = ["area_#", "bus_#"]
        known += [f"{kind}_#_{each}" for kind, fields in FIELDS.items() for each in dict.fromkeys(fields.values())]
    else:
        known = ["total_p_mw", *(FIELDS[key].values() if key else ())]
    spelt = {squeeze(each): each.replace("#", number) for each in known}
    near = difflib.get_close_matches(re.sub(r"\d", "", name), spelt, n=1, cutoff=0.65)
    has_unit = re.search(r"(kw|kvar|mw|mvar|gw)$", name) or title.lower().startswith("branch:")
    if near or _NUMBERED.fullmatch(name) or (has_unit and not is_mapped):
        hint = f"did you mean '{spelt[near[0]]}'?" if near else f"columns of readings are named as in {EXPECTED}."
        raise InputError(
            f"the column '{title}' is not known; {hint} Rename it, or give --column '{title}=NAME' "
            f"or --column '{title}=ignore'. Units are MW and MVAr"
        )
