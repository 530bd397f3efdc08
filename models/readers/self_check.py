"""Our model's power balance at the solved state that a file holds. A misreading shows as an imbalance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridverdict.models.grid.admittance import admittances
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Bools, Complexes, Floats, Ints
from gridverdict.models.readers.tables import DcLine, SolvedState, Tables

# An imbalance counts when it is over 5 MVA, which leaves room for the rounding in published files, or over 2% of
# the load of a smaller grid.
_TOLERATED_MVA = 5.0
_TOLERATED_SHARE = 0.02
_SHORT = 1e-4  # per unit; a file's voltages have too few digits to tell the flow over so short a branch
_SWEEPS = 20  # for voltages that the file leaves out; each gains about a digit


class SelfCheck(NamedTuple):
    """The worst imbalance, and the number of its bus."""

    mismatch_mva: float
    bus: int
    balanced: bool


def self_check(grid: Grid, tables: Tables) -> SelfCheck | None:
    """None if the file holds no solved state. `grid` has the file's own branches, ties included."""
    state = tables.solved
    if state is None:
        return None
    with np.errstate(all="ignore"):
        voltage = np.where(state.has_voltage, state.vm * np.exp(1j * np.radians(state.va)), np.nan)
        mismatch = _mismatch(grid, voltage, *_injections(grid, state, tables.dcline)) * grid.base_mva
    known = mismatch[np.isfinite(mismatch)]
    load = abs(grid.scenario.p_load + 1j * grid.scenario.q_load).sum() * grid.base_mva
    tolerated = min(_TOLERATED_MVA, _TOLERATED_SHARE * load) or _TOLERATED_MVA
    if not len(known) or not (state.stated or np.median(known) < tolerated):
        return None
    worst = int(np.argmax(np.where(np.isfinite(mismatch), mismatch, -1)))
    return SelfCheck(float(mismatch[worst]), int(grid.buses.number[worst]), bool(mismatch[worst] <= tolerated))


def _mismatch(grid: Grid, voltage: Complexes, p: Floats, q: Floats) -> Floats:
    """By bus, and NaN where it cannot be told. Buses joined by short branches count as the first of them."""
    lines = grid.branches
    size = len(voltage)
    on = grid.scenario.limits.branch_on
    short = on & (np.hypot(lines.r, lines.x) <= _SHORT)
    group = _groups(lines.from_bus[short], lines.to_bus[short], size)
    known = np.isfinite(voltage)
    of_group = np.full(size, np.nan, complex)
    of_group[group[known]] = voltage[known]
    voltage = np.where(known, voltage, of_group[group])

    matrix = _bus_admittances(grid, on, short)
    island = _groups(lines.from_bus[on & ~short], lines.to_bus[on & ~short], size)
    solved = np.isin(island, island[np.isfinite(voltage)]) & grid.buses.in_service
    voltage = _completed(matrix, voltage, np.nan_to_num(p) + 1j * np.nan_to_num(q), solved & ~np.isfinite(voltage))
    flow = voltage * (matrix @ voltage).conj()
    # A unit whose output the file leaves out may be what balances its bus.
    left = [np.nan_to_num(np.bincount(group, part, size)) for part in (flow.real - p, flow.imag - q)]
    return np.where(solved & (group == np.arange(size)), np.hypot(*left), np.nan)


def _groups(start: Ints, end: Ints, size: int) -> Ints:
    """For each bus, the first row among those that these branches join it to."""
    label = connected_components(coo_array((np.ones(len(start)), (start, end)), (size, size)), directed=False)[1]
    return np.unique(label, return_index=True)[1][label]


def _injections(grid: Grid, state: SolvedState, dcline: Floats) -> tuple[Floats, Floats]:
    limits = grid.scenario.limits
    dc = grid.dclines
    sent = grid.scenario.dispatch.dc_p
    buses = np.concatenate([grid.generators.bus, dc.from_bus, dc.to_bus])
    on = np.concatenate([limits.gen_on, limits.dcline_on, limits.dcline_on])
    p = np.concatenate([state.gen_p / grid.base_mva, -sent, sent - dc.loss_fixed - dc.loss_rate * sent])
    q = np.concatenate([state.gen_q, dcline[:, DcLine.QF], dcline[:, DcLine.QT]]) / grid.base_mva
    size = len(grid.buses.number)
    return (
        np.bincount(buses[on], p[on], size) - grid.scenario.p_load,
        np.bincount(buses[on], q[on], size) - grid.scenario.q_load,
    )


def _bus_admittances(grid: Grid, on: Bools, short: Bools) -> csr_array:
    """Of a short branch, only the shunts are kept."""
    lines = grid.branches
    y = admittances(replace(lines, r=np.where(short | ~on, 1e30, lines.r)))
    start = lines.from_bus[on]
    end = lines.to_bus[on]
    places = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
    size = len(grid.buses.number)
    matrix = coo_array((np.concatenate([part[on] for part in y]), places), (size, size))
    return csr_array(matrix + diags_array(grid.buses.g_shunt + 1j * grid.buses.b_shunt))


def _completed(matrix: csr_array, voltage: Complexes, power: Complexes, missing: Bools) -> Complexes:
    """Star points and the like get the voltage at which they balance. Buses outside the solved state get 0."""
    voltage = np.nan_to_num(voltage)
    if not missing.any():
        return voltage
    try:
        factors = splu(matrix[missing][:, missing].tocsc())
    except RuntimeError:  # singular, so the buses stay at 0 and their neighbours show it
        return voltage
    driven = -(matrix @ voltage)[missing]
    inner = factors.solve(driven)
    for _ in range(_SWEEPS):
        inner = factors.solve(driven + (power[missing] / inner).conj())
    voltage[missing] = inner
    return voltage
