"""Load that no source can reach."""

from typing import Any

import numpy as np

from gridverdict.models.certify.infeasibility.proofs import CUT_OFF, VERSION
from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid, Scenario
from gridverdict.models.numerics.arrays import Bools


def beyond_supply(grid: Grid, scenario: Scenario, islands: Islands) -> Bools:
    """The loaded buses that are certainly cut off.

    A unit that gives no active power can still hold up a voltage. Its island then counts only if it draws active
    power and has nothing that could give any.
    """
    dead = (islands.label >= 0) & ~islands.energised
    if not dead.any():
        return dead
    lines = grid.branches
    limits = scenario.limits

    def anywhere(buses: Any) -> Bools:
        return np.isin(islands.label, islands.label[buses])

    closed = limits.branch_on & dead[lines.from_bus] & dead[lines.to_bus]
    gaining = closed & ((lines.r < 0) | (lines.g_from < 0) | (lines.g_to < 0))
    gives = anywhere((scenario.p_load < 0) | (grid.buses.g_shunt < 0)) | anywhere(lines.from_bus[gaining])
    doubtful = anywhere(grid.generators.bus[limits.gen_on]) & (gives | ~anywhere(scenario.p_load > 0))
    return dead & ~doubtful & ((scenario.p_load != 0) | (scenario.q_load != 0))


def write_cut_off(grid: Grid, buses: Bools) -> dict[str, Any]:
    return {"version": VERSION, "kind": CUT_OFF, "buses": grid.buses.number[buses].tolist()}


def read_cut_off(grid: Grid, proof: dict[str, Any]) -> Bools:
    numbers = proof.get("buses")
    if not isinstance(numbers, list) or any(type(number) is not int for number in numbers):
        raise InputError("proof: buses must be a list of bus numbers")
    if unknown := set(numbers) - set(grid.buses.number.tolist()):
        raise InputError(f"proof: buses has id {min(unknown)}, which the case does not have")
    return np.isin(grid.buses.number, numbers)
