"""The last solution as named arrays, for snapshots."""

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.numerics.arrays import Floats


def pack(iterate: Iterate, *, soft: bool) -> dict[str, Floats]:
    scalars = np.array([soft, iterate.barrier, iterate.cost_weight])
    return {"z": iterate.z, "multipliers": iterate.multipliers, "bounds": iterate.bound_multipliers, "scalars": scalars}


def unpack(formulation: Formulation, arrays: dict[str, Floats]) -> tuple[Iterate, bool] | None:
    controls = formulation.control.size
    sizes = {
        "z": 2 * formulation.buses + controls,
        "multipliers": formulation.row.size,
        "bounds": controls,
        "scalars": 3,
    }
    if any(np.shape(arrays.get(name, ())) != (size,) for name, size in sizes.items()):
        return None
    z, multipliers, bounds, scalars = parts = [np.array(arrays[name], float) for name in sizes]
    if not all(np.isfinite(part).all() for part in parts):
        return None
    return Iterate(z, multipliers, bounds, 0.0, float(scalars[1]), float(scalars[2])), bool(scalars[0])
