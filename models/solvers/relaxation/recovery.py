"""From a relaxation's solution to voltages. They solve the power flow where the relaxation is exact."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import lsmr

from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.solvers.relaxation.results import Relaxed


def recover(instance: Instance, relaxed: Relaxed) -> Iterate:
    """Magnitudes from W's diagonal, and the angles that best fit its other entries. Strong branches count most."""
    formulation = instance.formulation
    islands = instance.islands
    lines = formulation.grid.branches
    n = formulation.buses
    live = np.flatnonzero(islands.branch_live)
    squares, c, s = np.split(relaxed.products, [n, n + len(lines.r)])
    weight = np.hypot(lines.r, lines.x)[live] ** -0.5
    ends = (np.tile(np.arange(len(live)), 2), np.r_[lines.from_bus[live], lines.to_bus[live]])
    across = coo_array((np.r_[weight, -weight], ends), (len(live), n)).tocsr()
    drops = weight * np.arctan2(s[live], c[live])
    angle = lsmr(across, drops, atol=1e-12, btol=1e-12, maxiter=20 * n)[0] if len(live) else np.zeros(n)
    turn = np.zeros(islands.count + 1)
    turn[islands.label[islands.reference]] = angle[islands.reference]
    voltage = np.sqrt(np.where(squares > 0, squares, 1)) * np.exp(1j * (angle - turn[islands.label]))
    controls = np.clip(relaxed.controls, instance.lower, instance.upper)

    row = formulation.row
    multipliers = relaxed.weights.copy()
    multipliers[row["flow_p"]] = np.hypot(relaxed.weights[row["flow_p"]], relaxed.weights[row["flow_q"]])
    multipliers[np.r_[row["flow_q"], row["rate"]]] = 0
    slopes = formulation.cost[:, 1] + 2 * formulation.cost[:, 2] * controls
    at_bounds = -(slopes + (relaxed.weights @ instance.rows)[formulation.lifting.products :])
    at_bounds[formulation.control["slack"]] -= relaxed.rate * formulation.slacks.weight
    return Iterate(np.r_[voltage.real, voltage.imag, controls], multipliers, at_bounds)
