"""Every limit, checked over a whole ball around a point. Angles and flows are taken as they are, not as stated rows."""

import math
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.limits import LIMITS, kinds_of
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.scenario import Limits
from gridverdict.models.numerics.arrays import Bools, Complexes, Floats, Ints
from gridverdict.models.numerics.jit import doubles, monomorphic, strict

TOLERANCE = 1e-6  # per unit, or radians: by how much a certified point may exceed a limit

# Written out, and not taken from the table, so that a kind which is added there stops the check until it is handled.
CHECKED_KINDS = {
    "p_min", "p_max", "q_min", "q_max", "v_min", "v_max", "angle_min", "angle_max", "rate", "ramp_down", "ramp_up"
}  # fmt: skip


class Bounds(NamedTuple):
    """The limits as the compiled loop reads them: ±inf where an element is not live."""

    v_min: Floats
    v_max: Floats
    power_min: Floats
    power_max: Floats
    angle_min: Floats
    angle_max: Floats
    rate: Floats
    rate_share: Floats
    rate_is_current: Bools
    start: Ints
    end: Ints
    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def refuse_unknown_kinds() -> None:
    """No certificate may be given while there is a kind of limit that goes unchecked."""
    if unknown := LIMITS.keys() - CHECKED_KINDS - set(kinds_of("load")):  # loads are part of the equations
        raise NotImplementedError(f"the certificate does not check limits of the kind {min(unknown)}")


class LimitCheck:
    """The limits of one scenario."""

    def __init__(self, formulation: Formulation, limits: Limits, islands: Islands) -> None:
        self._grid = grid = formulation.grid
        lines = grid.branches
        dc = grid.dclines
        live = np.concatenate([islands.gen_live] * 2 + [islands.dcline_live] * 3)
        lowest = np.concatenate(
            [np.maximum(limits.p_min, limits.ramp_down), limits.q_min, dc.p_min, dc.q_from_min, dc.q_to_min]
        )
        highest = np.concatenate(
            [np.minimum(limits.p_max, limits.ramp_up), limits.q_max, dc.p_max, dc.q_from_max, dc.q_to_max]
        )
        self._bounds = Bounds(
            np.where(islands.energised, limits.v_min, -np.inf),
            np.where(islands.energised, limits.v_max, np.inf),
            np.where(live, lowest, -np.inf),
            np.where(live, highest, np.inf),
            np.where(islands.branch_live, limits.angle_min, -np.inf),
            np.where(islands.branch_live, limits.angle_max, np.inf),
            np.where(islands.branch_live, limits.rate, np.inf),
            np.ascontiguousarray(lines.rate_share, np.float64),
            np.ascontiguousarray(lines.rate_is_current, np.bool_),
            np.ascontiguousarray(lines.from_bus, np.int64),
            np.ascontiguousarray(lines.to_bus, np.int64),
            *formulation.admittances,
        )
        self._stretch = float(abs(formulation.q_ratio).max(initial=1))

    def breach(self, point: Point, z: Floats, radius: float) -> str | None:
        """The limit that some point of the ball may break by more than the tolerance, if there is one."""
        vm, va_deg, power = doubles(*point)
        excess, kind, row = _worst(
            self._bounds, vm, va_deg, power, self._grid.base_mva, z, radius, radius * self._stretch
        )
        if excess <= TOLERANCE:
            return None
        gens = len(self._grid.generators.bus)
        lines = len(self._grid.dclines.from_bus)
        if kind == 0:
            name = f"the voltage limit of bus {self._grid.buses.number[row]}"
        elif kind == 1 and row < 2 * gens:
            name = f"the {'PQ'[row // gens]} limit of gen {row % gens + 1}"
        elif kind == 1:
            name = f"a limit of DC line {(row - 2 * gens) % lines + 1}"
        else:
            name = f"the {'angle limit' if kind == 2 else 'rating'} of branch {row + 1}"
        return f"{name} may be exceeded by {excess:.2g} per unit"


@monomorphic
@strict
def _worst(
    bounds: Bounds, vm: Floats, va_deg: Floats, power: Floats, base: float, z: Floats, radius: float, reach: float
) -> tuple[float, int, int]:
    """The point is finite, as it has passed the alpha test."""
    v_min, v_max, power_min, power_max, angle_min, angle_max, rate, share, is_current, start, end, ff, ft, tf, tt = (
        bounds
    )
    n = len(vm)
    worst = (-np.inf, 0, 0)
    for i in range(n):
        excess = max(abs(vm[i]) - v_max[i], v_min[i] - abs(vm[i])) + radius
        if excess > worst[0]:
            worst = (excess, 0, i)
    for j in range(len(power)):
        excess = max(power[j] / base - power_max[j], power_min[j] - power[j] / base) + reach
        if excess > worst[0]:
            worst = (excess, 1, j)
    for b in range(len(rate)):
        i = start[b]
        j = end[b]
        if angle_min[b] > -np.inf or angle_max[b] < np.inf:
            middle = (angle_min[b] + angle_max[b]) / 2 if angle_max[b] - angle_min[b] <= np.pi else 0.0
            angle = math.radians(va_deg[i] - va_deg[j])
            angle -= 2 * np.pi * math.floor((angle - middle) / (2 * np.pi) + 0.5)
            least = min(vm[i], vm[j])
            turn = 4 * radius / least if least > 2 * radius else np.inf
            excess = max(angle - angle_max[b], angle_min[b] - angle) + turn
            if excess > worst[0]:
                worst = (excess, 2, b)
        if rate[b] < np.inf:
            near = complex(z[i], z[n + i])
            far = complex(z[j], z[n + j])
            sent = ff[b] * near + ft[b] * far
            received = tf[b] * near + tt[b] * far
            at_start = (sent.real**2 + sent.imag**2) / share[0, b] ** 2
            at_end = (received.real**2 + received.imag**2) / share[1, b] ** 2
            flow = max(at_start, at_end) if is_current[b] else max(vm[i] ** 2 * at_start, vm[j] ** 2 * at_end)
            size = 0.0
            for y in (ff[b], ft[b], tf[b], tt[b]):
                size += abs(y.real) + abs(y.imag)
            # The radius is at least 20 roundoffs, so this covers the rounding of the flow as well.
            spread = 2.0 if is_current[b] else 2 * max(abs(vm[i]), abs(vm[j])) + radius
            excess = math.sqrt(flow) - rate[b] + size * radius * spread / min(share[0, b], share[1, b], 1.0)
            if excess > worst[0]:
                worst = (excess, 3, b)
    return worst
