"""The limits that a proof starts from: those of one scenario, each eased as far as a slack of a given size could."""

import numpy as np

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.acopf.slacks import limit_values, load_sizes
from gridverdict.models.certify.infeasibility.tightening.kernels import OUTWARDS, UNDERFLOW
from gridverdict.models.numerics.arrays import Bools, Floats

_WIDEST_WINDOW = 3.0  # radians; a window that reaches ±π could wrap round


def above(first: Floats, second: Floats | float = 0.0) -> Floats:
    """At least the sum of two values that are each a few roundings off."""
    return first + second + OUTWARDS * (np.abs(first) + np.abs(second)) + UNDERFLOW


class EasedLimits:
    """No point whose slack has a size of `ceiling` or less, in any norm, lies beyond these."""

    def __init__(self, instance: Instance, ceiling: float) -> None:
        self._instance = instance
        self._limits = instance.scenario.limits
        self._grid = instance.formulation.grid
        self._slacks = instance.formulation.slacks
        self._ceiling = ceiling

    def voltages(self) -> tuple[Floats, Floats]:
        """Of |V|²."""
        low = -above(-(np.maximum(self._limits.v_min, 0) ** 2), self._slack("v_min"))
        return np.maximum(low, 0), above(self._limits.v_max**2, self._slack("v_max"))

    def outputs(self, *kinds: tuple[str, str]) -> tuple[Floats, Floats]:
        """What several pairs of a lower and an upper limit leave."""
        scenario = self._instance.scenario
        lows = [-above(-limit_values(scenario, kind), self._slack(kind)) for kind, _ in kinds]
        highs = [above(limit_values(scenario, kind), self._slack(kind)) for _, kind in kinds]
        return np.max(lows, axis=0), np.min(highs, axis=0)

    def shed_share(self) -> Floats:
        sizes = load_sizes(self._instance.scenario)
        slack = self._slack("p_load")
        return np.where((sizes > 0) & (slack > 0), np.minimum(above(slack / sizes), 1), 0)

    def ratings(self) -> Floats:
        """For the from ends and the to ends: of |S|, or of |I| on the line's side of the transformer."""
        lines = self._grid.branches
        rate = self._limits.rate
        slack = self._slack("rate")
        of_current = np.sqrt(rate**2 + slack / self._slacks.current_scale) * np.array([lines.tap, np.ones(len(rate))])
        return above(lines.rate_share * np.where(lines.rate_is_current, abs(of_current), rate + slack))

    def angles(self, has_voltage: Bools) -> tuple[Floats, Floats]:
        """Across each series impedance, from its from side to its to side."""
        shift = self._grid.branches.shift
        low = -above(-self._limits.angle_min, shift)
        high = above(self._limits.angle_max, -shift)
        hard = (self._slack("angle_min") == 0) & (self._slack("angle_max") == 0)
        counts = hard & has_voltage & (np.maximum(abs(low), abs(high)) <= _WIDEST_WINDOW)
        half_turn = np.nextafter(np.pi, np.inf)
        return np.where(counts, low, -half_turn), np.where(counts, high, half_turn)

    def _slack(self, kind: str) -> Floats:
        slacks = self._slacks
        most = np.zeros(len(limit_values(self._instance.scenario, kind)))
        most[slacks.element[kind]] = self._ceiling / slacks.weight[slacks.span[kind]]
        if kind.startswith("ramp") and not self._instance.formulation.ramps:
            most[:] = np.inf  # this formulation does not know whether they may give
        return most
