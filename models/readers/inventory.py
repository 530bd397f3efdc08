"""A grid as plain rows, under the names and in the units of events. None stands for no limit."""

from math import isfinite
from typing import Any

import numpy as np

from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.grid.islands import find_islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.tables import Names

Rows = list[dict[str, Any]]


def inventory(grid: Grid, names: Names) -> dict[str, Any]:
    base = grid.base_mva
    buses = grid.buses
    limits = grid.scenario.limits
    generators = grid.generators
    branches = grid.branches
    dclines = grid.dclines
    load = grid.scenario.p_load * base
    islands = find_islands(grid, limits)
    areas, area_of = np.unique(buses.area, return_inverse=True)
    return {
        "name": grid.name,
        "fingerprint": fingerprint(grid),
        "base_mva": base,
        "has_costs": grid.has_costs,
        "warnings": list(grid.warnings),
        "islands": [
            {
                "island": label + 1,
                "buses": int((members := islands.label == label).sum()),
                "generators": int((members[generators.bus] & limits.gen_on).sum()),
                "p_mw": _plain(float(load[members].sum())),
                "energised": bool(islands.energised[members].any()),
                "reference_bus": next((int(buses.number[row]) for row in islands.reference if members[row]), None),
            }
            for label in range(islands.count)
        ],
        "areas": _rows(area=areas, buses=np.bincount(area_of), p_mw=np.bincount(area_of, load)),
        "buses": _rows(
            names.get("bus"),
            bus=buses.number,
            area=buses.area,
            island=np.where(islands.label < 0, None, islands.label + 1),  # type: ignore[call-overload]
            in_service=buses.in_service,
            p_mw=load,
            q_mvar=grid.scenario.q_load * base,
            v_min_pu=limits.v_min,
            v_max_pu=limits.v_max,
        ),
        "generators": _rows(
            names.get("gen"),
            gen=np.arange(len(generators.bus)) + 1,
            bus=buses.number[generators.bus],
            in_service=limits.gen_on,
            p_min_mw=limits.p_min * base,
            p_max_mw=limits.p_max * base,
            q_min_mvar=limits.q_min * base,
            q_max_mvar=limits.q_max * base,
            dispatchable_load=~np.isnan(generators.q_per_p),
        ),
        "branches": _rows(
            names.get("branch"),
            branch=np.arange(len(branches.r)) + 1,
            from_bus=buses.number[branches.from_bus],
            to_bus=buses.number[branches.to_bus],
            in_service=limits.branch_on,
            rate_mva=limits.rate * base,
        ),
        "dclines": _rows(
            names.get("dcline"),
            dcline=np.arange(len(dclines.from_bus)) + 1,
            from_bus=buses.number[dclines.from_bus],
            to_bus=buses.number[dclines.to_bus],
            in_service=limits.dcline_on,
            p_min_mw=dclines.p_min * base,
            p_max_mw=dclines.p_max * base,
        ),
    }


def _rows(names: list[str] | None = None, **columns: np.ndarray) -> Rows:
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = [dict(zip(columns, map(_plain, row), strict=True)) for row in cells]
    if names and len(names) == len(rows):
        return [row | {"name": name} for row, name in zip(rows, names, strict=True)]
    return rows


def _plain(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    # Twelve digits hide the rounding error of the conversion to per unit and back.
    return float(f"{value:.12g}") + 0.0 if isfinite(value) else None
