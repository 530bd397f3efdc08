"""Operating points as verdicts list them."""

from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.verdict import DcFlow, InternalNode, OperatingPoint
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Floats


class PointWriter:
    """Lists the live elements of a point. Without `prices`, one for each bus, the list of prices is empty."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._islands: Islands | None = None

    def __call__(self, point: Point, islands: Islands, prices: Floats | None = None) -> OperatingPoint:
        if islands is not self._islands:
            self._find_live(islands)
        vm, va_deg, power = point
        buses = self._buses
        gens = self._gens
        number = self._grid.buses.number
        return OperatingPoint(
            bus=self._bus_numbers.copy(),
            vm_pu=vm[buses].tolist(),
            va_deg=va_deg[buses].tolist(),
            price=[] if prices is None else prices[buses].tolist(),
            gen=self._gen_numbers.copy(),
            p_mw=power[gens].tolist(),
            q_mvar=power[len(islands.gen_live) :][gens].tolist(),
            dclines=self._dc_flows(power[2 * len(islands.gen_live) :]) if self._dclines else [],
            internal_nodes=[InternalNode(int(number[k]), float(vm[k]), float(va_deg[k])) for k in self._internal],
        )

    def _find_live(self, islands: Islands) -> None:
        buses = self._grid.buses
        self._islands = islands
        self._buses = (islands.energised & ~buses.internal).nonzero()[0]
        self._internal = (islands.energised & buses.internal).nonzero()[0].tolist()
        self._gens = islands.gen_live.nonzero()[0]
        self._dclines = islands.dcline_live.nonzero()[0].tolist()
        self._bus_numbers = buses.number[self._buses].tolist()
        self._gen_numbers = (self._gens + 1).tolist()

    def _dc_flows(self, power: Floats) -> list[DcFlow]:
        dc = self._grid.dclines
        sent, q_from, q_to = power.reshape(3, -1)
        arriving = sent - dc.loss_fixed * self._grid.base_mva - dc.loss_rate * sent
        return [DcFlow(k + 1, *(float(part[k]) for part in (sent, arriving, q_from, q_to))) for k in self._dclines]
