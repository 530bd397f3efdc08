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
    "loads": "Loads",
}
# Columns that most cases have no use for, and that are left out where no row has a value.
_OPTIONAL = ("ramp_mw_per_min", "emergency_mva", "rate_is_current")


def inspect(
    case: CaseArgument,
    every_row: Annotated[bool, typer.Option("--all", help="List every row at a terminal too.")] = False,
    all_warnings: Annotated[bool, typer.Option("--all-warnings", help="Show the minor warnings too.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the same as one JSON object.")] = False,
) -> None:
    """Show a case's size, islands and warnings, and the numbers and keys to use in events."""
    from gridverdict.models.readers.case import read_whole_case
    from gridverdict.models.readers.inventory import inventory

    reading = read_whole_case(case)
    found = inventory(reading)
    if as_json:
        print(json.dumps(found))
        return
    warnings = reading.all_warnings if all_warnings else reading.grid.warnings
    lines = [*_summary(found), *(f"warning: {warning}" for warning in warnings)]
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
    infeed = -sum(min(single["p_mw"], 0) for single in found["loads"])
    net = f" ({load + infeed:,.6g} MW less {infeed:,.6g} MW of infeed)" if infeed else ""
    check = found["self_check"]
    return [
        f"{found['name']}: {', '.join(sizes)}, {count(len(found['islands']), 'island')}",
        f"Load {load:,.6g} MW{net}; generation from {low:,.6g} to {high:,.6g} MW; base {found['base_mva']:g} MVA",
        *([f"Self-check: at the file's solved state, the worst imbalance is {_imbalance(check)}"] if check else []),
    ]


def _imbalance(check: dict[str, Any]) -> str:
    return f"{check['mismatch_mva']:,.4g} MVA, at bus {check['bus']}"


def _table(rows: list[dict[str, Any]]) -> list[str]:
    """Aligned text, one row a line, so that grep finds an element. Names come last, as they vary in length."""
    unused = ["name", *(column for column in _OPTIONAL if not any(row.get(column) for row in rows))]
    columns = [column for column in rows[0] if column not in unused]
    cells = [columns, *([_cell(row[column]) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    names = [(row.get("name") or "").replace("\n", " ") for row in rows]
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
