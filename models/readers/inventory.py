"""A grid as plain rows, under the names and in the units of events. None stands for no limit."""

from itertools import compress
from math import isfinite
from typing import Any

import numpy as np

from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.grid.islands import find_islands
from gridverdict.models.grid.labels import Labels
from gridverdict.models.numerics.arrays import Bools
from gridverdict.models.readers.reading import Reading

Rows = list[dict[str, Any]]


def inventory(reading: Reading) -> dict[str, Any]:
    """The nodes and branches inside the equivalent circuits of ties are left out."""
    grid = reading.grid
    check = reading.self_check
    base = grid.base_mva
    buses = grid.buses
    limits = grid.scenario.limits
    dispatch = grid.scenario.dispatch
    generators = grid.generators
    branches = grid.branches
    dclines = grid.dclines
    load = grid.scenario.p_load * base
    islands = find_islands(grid, limits)
    real = ~buses.internal
    inner = buses.internal[branches.from_bus]
    leads_to = np.arange(len(real))
    leads_to[branches.from_bus[inner]] = branches.to_bus[inner]
    areas, area_of = np.unique(buses.area[real], return_inverse=True)
    return {
        "name": grid.name,
        "fingerprint": fingerprint(grid),
        "base_mva": base,
        "has_costs": grid.has_costs,
        "warnings": list(reading.all_warnings),
        "caveats": list(grid.caveats),
        "self_check": check and {"mismatch_mva": _plain(check.mismatch_mva), "bus": check.bus},
        "islands": [
            {
                "island": label + 1,
                "buses": int((members := real & (islands.label == label)).sum()),
                "generators": int((members[generators.bus] & limits.gen_on).sum()),
                "p_mw": _plain(float(load[members].sum())),
                "energised": bool(islands.energised[members].any()),
                "reference_bus": next((int(buses.number[row]) for row in islands.reference if members[row]), None),
            }
            for label in range(islands.count)
        ],
        "areas": _rows(area=areas, buses=np.bincount(area_of), p_mw=np.bincount(area_of, load[real])),
        "buses": _rows(
            grid.labels["bus"],
            real,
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
            grid.labels["gen"],
            gen=np.arange(len(generators.bus)) + 1,
            bus=buses.number[generators.bus],
            in_service=limits.gen_on,
            p_min_mw=limits.p_min * base,
            p_max_mw=limits.p_max * base,
            q_min_mvar=limits.q_min * base,
            q_max_mvar=limits.q_max * base,
            dispatchable_load=~np.isnan(generators.q_per_p) & (limits.p_max <= 0),
            p_mw=dispatch.p * base,
            vm_pu=dispatch.vm,
            ramp_mw_per_min=dispatch.ramp * base,
        ),
        "branches": _rows(
            grid.labels["branch"],
            ~inner,
            branch=np.arange(len(branches.r)) + 1,
            from_bus=buses.number[branches.from_bus],
            to_bus=buses.number[leads_to[branches.to_bus]],
            in_service=limits.branch_on,
            rate_mva=limits.rate * base,
            emergency_mva=np.where(branches.emergency_rate > 0, branches.emergency_rate * base, np.inf),
            rate_is_current=branches.rate_is_current,
        ),
        "dclines": _rows(
            grid.labels["dcline"],
            dcline=np.arange(len(dclines.from_bus)) + 1,
            from_bus=buses.number[dclines.from_bus],
            to_bus=buses.number[dclines.to_bus],
            in_service=limits.dcline_on,
            p_min_mw=dclines.p_min * base,
            p_max_mw=dclines.p_max * base,
            p_mw=dispatch.dc_p * base,
        ),
        "loads": _rows(
            grid.labels["load"],
            bus=buses.number[grid.loads.bus],
            p_mw=grid.loads.p * base,
            q_mvar=grid.loads.q * base,
        ),
    }


def _rows(labels: Labels | None = None, shown: Bools | None = None, **columns: np.ndarray) -> Rows:
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = [dict(zip(columns, map(_plain, row), strict=True)) for row in cells]
    if labels:
        rows = [
            row | {"key": key, "name": name} for row, key, name in zip(rows, labels.keys, labels.names, strict=True)
        ]
    return rows if shown is None else list(compress(rows, shown))


def _plain(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    # Twelve digits hide the rounding error of the conversion to per unit and back.
    return float(f"{value:.12g}") + 0.0 if isfinite(value) else None
