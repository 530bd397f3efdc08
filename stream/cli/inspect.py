"""`gridverdict inspect`: what was read from a case, and the numbers to use in events."""

import json
import math
import sys
from typing import Annotated, Any

import typer

from gridverdict.stream.cli.flags import CaseArgument
from gridverdict.stream.cli.terminal import count, harmless

ROWS_AT_A_TERMINAL = 12

_TITLES = {
    "islands": "Islands",
    "areas": "Areas",
    "buses": "Buses",
    "generators": "Generators",
    "branches": "Branches",
    "dclines": "DC lines",
}


def inspect(
    case: CaseArgument,
    every_row: Annotated[bool, typer.Option("--all", help="List every row at a terminal too.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the same as one JSON object.")] = False,
) -> None:
    """Show a case's size, islands and warnings, and the numbers to use in events."""
    from gridverdict.models.readers.case import read_named_case
    from gridverdict.models.readers.inventory import inventory

    found = inventory(*read_named_case(case))
    if as_json:
        print(json.dumps(found))
        return
    lines = _summary(found)
    most = ROWS_AT_A_TERMINAL if sys.stdout.isatty() and not every_row else None
    for key, title in _TITLES.items():
        if rows := found[key]:
            lines += ["", title, *_table(rows[:most])]
            if most and len(rows) > most:
                lines.append(f"  ... and {len(rows) - most:,} more; --all lists them")
    print(harmless("\n".join(lines)))


def _summary(found: dict[str, Any]) -> list[str]:
    def size(key: str, one: str) -> str:
        rows = found[key]
        off = sum(not row["in_service"] for row in rows)
        noun = one if len(rows) == 1 else _TITLES[key].lower().replace("dc", "DC")
        return f"{len(rows):,} {noun}" + (f" ({off:,} out of service)" if off else "")

    sizes = [size("buses", "bus"), size("generators", "generator"), size("branches", "branch")]
    sizes += [size("dclines", "DC line")] if found["dclines"] else []
    running = [gen for gen in found["generators"] if gen["in_service"]]
    low = sum(-math.inf if gen["p_min_mw"] is None else gen["p_min_mw"] for gen in running)
    high = sum(math.inf if gen["p_max_mw"] is None else gen["p_max_mw"] for gen in running)
    load = sum(island["p_mw"] for island in found["islands"])
    return [
        f"{found['name']}: {', '.join(sizes)}, {count(len(found['islands']), 'island')}",
        f"Load {load:,.6g} MW; generation from {low:,.6g} to {high:,.6g} MW; base {found['base_mva']:g} MVA",
        *(f"warning: {warning}" for warning in found["warnings"]),
    ]


def _table(rows: list[dict[str, Any]]) -> list[str]:
    """Aligned text, one row a line, so that grep finds an element. Names come last, as they vary in length."""
    columns = [column for column in rows[0] if column != "name"]
    cells = [columns, *([_cell(row[column]) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    names = [row.get("name", "").replace("\n", " ") for row in rows]
    return [
        "  " + "  ".join([*map(str.rjust, row, widths), name]).rstrip()
        for row, name in zip(cells, ["name" if any(names) else "", *names], strict=True)
    ]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "-" if value is None else str(value)
