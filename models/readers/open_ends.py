"""Branches that are open at one end. They carry no flow, but still draw their charging at the other."""

from dataclasses import replace

import numpy as np

from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.notes import Notes
from gridverdict.models.readers.tables import BranchExtra, Tables, numbers_of


def with_open_ends(grid: Grid, tables: Tables, notes: Notes) -> Grid:
    """What such a branch draws moves from the branch to its bus, so the balance is right whether it is open or not."""
    if tables.branch_extra is None or not tables.branch_extra[:, BranchExtra.CHARGED_FROM].any():
        return grid
    lines = grid.branches
    end = tables.branch_extra[:, BranchExtra.CHARGED_FROM]
    z = lines.r + 1j * lines.x
    near = lines.g_from + 1j * lines.b_from
    far = lines.g_to + 1j * lines.b_to
    at_from = np.where(end == 1, near + far / (1 + z * far), 0)
    at_to = np.where(end == 2, far + near / (1 + z * near), 0)
    shunt = grid.buses.g_shunt + 1j * grid.buses.b_shunt
    np.add.at(shunt, lines.from_bus, at_from / lines.tap**2)
    np.add.at(shunt, lines.to_bus, at_to)
    remark = "open at one end, so out of service; the charging stays at the other end, outside the rated flow"
    notes.warn(remark, "branch", *numbers_of(end > 0))
    near = near - at_from
    far = far - at_to
    branches = replace(
        lines, g_from=near.real.copy(), b_from=near.imag.copy(), g_to=far.real.copy(), b_to=far.imag.copy()
    )
    buses = replace(grid.buses, g_shunt=shunt.real.copy(), b_shunt=shunt.imag.copy())
    return replace(grid, buses=buses, branches=branches)
