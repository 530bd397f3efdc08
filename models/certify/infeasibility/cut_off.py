"""Load that no source can reach."""

from typing import Self

import numpy as np

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.acopf.slacks import load_size
from gridverdict.models.certify.infeasibility.proofs import VERSION, Proof
from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Bools, Ints


class CutOffProof(Proof, tag="cut-off"):
    """The numbers of loaded buses that no source can reach."""

    buses: list[int]

    @classmethod
    def from_wire(cls, wire: object) -> Self:
        try:
            return super().from_wire(wire)
        except InputError:
            raise InputError("proof: buses must be a list of bus numbers") from None


def beyond_supply(grid: Grid, scenario: Scenario, islands: Islands) -> Bools:
    """The loaded buses that are certainly cut off.

    A unit that gives no active power can still hold up a voltage. Its island then counts only if it draws active
    power and has nothing that could give any.
    """
    de_energised = (islands.label >= 0) & ~islands.energised
    if not de_energised.any():
        return de_energised
    lines = grid.branches
    limits = scenario.limits

    def anywhere(buses: Bools | Ints) -> Bools:
        return np.isin(islands.label, islands.label[buses])

    closed = limits.branch_on & de_energised[lines.from_bus] & de_energised[lines.to_bus]
    gaining = closed & ((lines.r < 0) | (lines.g_from < 0) | (lines.g_to < 0))
    gives = anywhere((scenario.p_load < 0) | (grid.buses.g_shunt < 0)) | anywhere(lines.from_bus[gaining])
    doubtful = anywhere(grid.generators.bus[limits.gen_on]) & (gives | ~anywhere(scenario.p_load > 0))
    return de_energised & ~doubtful & ((scenario.p_load != 0) | (scenario.q_load != 0))


def cut_off_slack(instance: Instance) -> float:
    """The size of the slack that sheds all load beyond supply. It adds to any bound for the energised buses."""
    formulation = instance.formulation
    buses = beyond_supply(formulation.grid, instance.scenario, instance.islands)
    return load_size(formulation.slacks, instance.scenario, buses)


def write_cut_off(grid: Grid, buses: Bools) -> CutOffProof:
    return CutOffProof(VERSION, grid.buses.number[buses].tolist())


def check_cut_off(instance: Instance, proof: CutOffProof) -> float:
    """Only those of the proof's buses count that are indeed beyond supply."""
    grid = instance.formulation.grid
    if unknown := set(proof.buses) - set(grid.buses.number.tolist()):
        raise InputError(f"proof: buses has id {min(unknown)}, which the case does not have")
    buses = np.isin(grid.buses.number, proof.buses) & beyond_supply(grid, instance.scenario, instance.islands)
    return load_size(instance.formulation.slacks, instance.scenario, buses)
