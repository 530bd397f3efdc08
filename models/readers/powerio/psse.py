"""Repairs PSS/E RAW text where powerio 0.11 would misread what the format allows.

powerio finds sections by their comments, which are optional; refuses the minus sign that marks a metered end; and
takes a generator's omitted limits as 0.
"""

import json
import math
import re
from collections import defaultdict
from typing import NamedTuple

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import Range
from gridverdict.models.readers.notes import Notes

NO_LIMIT = 9999.0  # PSS/E's default for a generator's limits

_SECTIONS = (
    "SYSTEM-WIDE, BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, SYSTEM SWITCHING DEVICE, TRANSFORMER, AREA, "
    "TWO-TERMINAL DC, VSC DC LINE, IMPEDANCE CORRECTION, MULTI-TERMINAL DC, MULTI-SECTION LINE, ZONE, "
    "INTER-AREA TRANSFER, OWNER, FACTS DEVICE, SWITCHED SHUNT, GNE DEVICE, INDUCTION MACHINE, SUBSTATION"
)
_SECTION_END = re.compile(r"\s*0\s*(/.*)?")
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]+|(?=,))\s*,?""")
_POSITIVE = re.compile(r"\+?[0.]*[1-9]")
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-")


Sections = dict[str, list[list[str]]]  # the fields of each line, by section


class Raw(NamedTuple):
    """The text for powerio, and what it does not pass on."""

    text: str
    sections: Sections
    rated_by_current: tuple[bool, bool]  # for transformers, and for other branches


def repaired_raw(text: str) -> Raw:
    lines = text.lstrip("\n").split("\n")
    content = [at for at, line in enumerate(lines) if not line.startswith("@!")]
    header = _fields(lines[content[0]]) if content else []
    revision = header[2] if len(header) > 2 else ""
    if revision not in ("32", "33", "34", "35"):
        stated = f"revision {revision[:20]}" if revision.isdigit() else "no revision"
        raise InputError(f"the first line states {stated}; PSS/E RAW revisions 32 to 35 can be read")

    records = [at for at in content[3:] if lines[at].strip()]  # two title lines follow the header
    sections = _SECTIONS.split(", ")
    if int(revision) < 34:
        sections.remove("SYSTEM SWITCHING DEVICE")
    if not records or (lines[records[0]].lstrip()[0].isdigit() and not _SECTION_END.fullmatch(lines[records[0]])):
        sections.remove("SYSTEM-WIDE")
    ends = [at for at in records if _SECTION_END.fullmatch(lines[at])]
    labelled = all("BEGIN" in lines[at].upper() for at in ends[:-1])
    kept: Sections = defaultdict(list)
    for at in records:
        if lines[at].strip() == "Q" or len(sections) == 1:
            break
        if _SECTION_END.fullmatch(lines[at]):
            done = sections.pop(0)
            if not labelled:
                lines[at] = f"0 / END OF {done} DATA, BEGIN {sections[0]} DATA"
        elif sections[0] == "BRANCH":
            lines[at] = _METERED_END.sub(r"\1", lines[at])
        elif sections[0] == "GENERATOR":
            lines[at] = _with_defaults(_fields(lines[at]), int(revision))
        elif sections[0] in ("VSC DC LINE", "FACTS DEVICE"):
            kept[sections[0]].append(_fields(lines[at]))
    else:
        if "TRANSFORMER" in sections:
            raise InputError(f"the file ends in its {sections[0].lower()} data; is it cut short?")
    transformers, others = (bool(_POSITIVE.match(flag)) for flag in [*header, "", ""][3:5])  # XFRRAT and NXFRAT
    return Raw("\n".join(lines), kept, (transformers, others))


def rawx_rated_by_current(text: str) -> tuple[bool, bool]:
    try:
        header = json.loads(text)["network"]["caseid"]
        flags = dict(zip(header["fields"], header["data"], strict=False))
    except (ValueError, LookupError, TypeError, RecursionError):  # powerio names the fault
        return False, False
    transformers, others = (bool(_POSITIVE.match(str(flags.get(name)))) for name in ("xfrrat", "nxfrat"))
    return transformers, others


def wind_machine(properties: dict[str, str], p: float, notes: Notes, row: int) -> tuple[Range, float] | None:
    """The Q limits and the fixed Q/P of a machine whose WMOD makes them follow from its power factor, WPF."""
    mode = float(properties.get("psse_wmod", 0))
    if mode not in (2, 3):
        return None
    factor = float(properties.get("psse_wpf", 1))
    if not 0 < abs(factor) <= 1:
        raise InputError(f"gen {row}: the power factor WPF is {factor:g}, and must be between -1 and 1, and not 0")
    ratio = math.sqrt(1 - factor**2) / factor
    if not ratio:
        return (0, 0), math.nan
    if mode == 3:
        return (-math.inf, math.inf), ratio
    notes.caveat("the Q limits follow from the power factor (WMOD 2) at the file's output", "gen", row)
    return (-abs(ratio * p), abs(ratio * p)), math.nan


def _fields(line: str) -> list[str]:
    fields = []
    at = 0
    while found := _FIELD.match(line, at):
        fields.append(found[1])
        at = found.end()
    return fields


def _with_defaults(fields: list[str], revision: int) -> str:
    # I, ID, PG, QG, QT, QB, VS, IREG, (NREG,) MBASE, ZR, ZX, RT, XT, GTAP, STAT, RMPCT, PT, PB
    regulated = [0, 0] if revision == 35 else [0]
    defaults = [0, 1, 0, 0, NO_LIMIT, -NO_LIMIT, 1, *regulated, 100, 0, 1, 0, 0, 1, 1, 100, NO_LIMIT, -NO_LIMIT]
    padded = fields + [""] * len(defaults)
    filled = [field or str(default) for field, default in zip(padded, defaults, strict=False)]
    return ", ".join(filled + fields[len(defaults) :])
