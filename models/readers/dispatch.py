"""How a file has its units and DC lines running."""

import numpy as np

from gridverdict.models.grid.scenario import Dispatch
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.readers.tables import DcLine, Gen, Tables

_RAMP_MINUTES = {Gen.RAMP_AGC: 1, Gen.RAMP_10: 10, Gen.RAMP_30: 30}  # the first that is given counts


def build_dispatch(tables: Tables) -> Dispatch:
    return Dispatch(
        p=finite(tables.gen[:, Gen.PG]) / tables.base_mva,
        vm=_set_points(tables),
        dc_p=finite(tables.dcline[:, DcLine.PF]) / tables.base_mva,
        startable=np.zeros(len(tables.gen), bool),
        ramp=_ramps(tables.gen) / tables.base_mva,
    )


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _set_points(tables: Tables) -> Floats:
    """A unit with none follows a running unit at its bus that has one, else the solved voltage, else 1 per unit."""
    given = finite(tables.gen[:, Gen.VG])
    bus = tables.bus_rows(tables.gen[:, Gen.BUS])
    at_bus = np.ones(len(tables.bus))
    if tables.solved:
        at_bus = np.where(tables.solved.has_voltage, tables.solved.vm, at_bus)
    holding = np.flatnonzero((given > 0) & (tables.gen[:, Gen.STATUS] > 0))
    held, first = np.unique(bus[holding], return_index=True)
    at_bus[held] = given[holding[first]]
    return np.where(given > 0, given, at_bus[bus])


def _ramps(gen: Floats) -> Floats:
    ramp = np.full(len(gen), np.inf)
    for column, minutes in reversed(_RAMP_MINUTES.items()):
        if column < gen.shape[1]:
            ramp = np.where(gen[:, column] > 0, gen[:, column] / minutes, ramp)
    return ramp
