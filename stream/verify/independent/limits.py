"""Every limit, measured over the balls that hold an exact solution."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from flint import arb

from gridverdict.models.contract.limits import LIMITS
from gridverdict.stream.verify.independent.balls import Refuted, phasor, radians
from gridverdict.stream.verify.independent.existence import TOLERANCE, Solution
from gridverdict.stream.verify.independent.network import Network, value_of


class Measure(NamedTuple):
    """A quantity and its limit, in per unit or radians."""

    kind: str
    number: int
    value: arb
    limit: arb

    @property
    def excess(self) -> arb:
        is_upper = LIMITS[self.kind].sign > 0 if self.kind in LIMITS else self.kind.endswith("max")
        return self.value - self.limit if is_upper else self.limit - self.value


def require_within_limits(network: Network, solution: Solution) -> None:
    for each in measures(network, solution):
        if not each.excess <= TOLERANCE:
            raise Refuted(f"{each.kind} {each.number} is exceeded by up to {float(each.excess.upper()):.2g} per unit")


def measures(network: Network, solution: Solution) -> Iterator[Measure]:
    """Every finite limit of every live element."""
    for element, number, value, kinds in _quantities(network, solution):
        for kind in kinds.split():
            if math.isfinite(limit := getattr(element, kind)):
                yield Measure(kind, number, value, network.limit(kind, limit))


def _quantities(network: Network, solution: Solution) -> Iterator[tuple[object, int, arb, str]]:
    voltages = solution.voltages
    for number, bus in network.buses.items():
        yield bus, number, abs(voltages[number]), "v_min v_max"
    for number, unit in network.units.items():
        yield unit, number, solution.outputs[number].real, "p_min p_max ramp_down ramp_up"
        yield unit, number, solution.outputs[number].imag, "q_min q_max"
    for number, line in network.dclines.items():
        for name, value in zip(("dc_p", "dc_q_from", "dc_q_to"), solution.dc[number], strict=True):
            yield line, number, value, f"{name}_min {name}_max"
    for number, ends in network.ends.items():
        branch = network.closed[number]
        narrow = branch.angle_max - branch.angle_min <= 180
        middle = radians((branch.angle_min + branch.angle_max) / 2 if narrow else 0)
        across = voltages[branch.start] * voltages[branch.end].conjugate()
        yield branch, number, (across * phasor(-middle)).arg() + middle, "angle_min angle_max"
        flow = arb(0)
        for end in (end for end in ends if end.share < math.inf):
            current = abs(value_of(end.current, voltages)) / end.share
            flow = flow.max(current if branch.on_current else current * abs(voltages[end.bus]))
        yield branch, number, flow, "rate"
