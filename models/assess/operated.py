"""The grid as it is operated: the certified power flow at the units' own outputs and set-points."""

from typing import NamedTuple

import numpy as np

from gridverdict.models.assess.report.points import PointWriter
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.powerflow.model import FlowModel
from gridverdict.models.certify.powerflow.results import Results
from gridverdict.models.certify.powerflow.violations import COUNT, STATUS, UNSOLVED, Bounds, Findings, check
from gridverdict.models.contract.verdict import Operated
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import monomorphic, strict
from gridverdict.models.numerics.lane_lu import Factors
from gridverdict.models.numerics.lanes import in_any, lane_array, load, store
from gridverdict.models.numerics.phasors import Batch, Circuit, Schedule
from gridverdict.models.solvers.powerflow.newton import CAREFUL, EAGER, newton
from gridverdict.models.solvers.powerflow.start import FlowStart, no_load_voltages

_TOLERANCE = 1e-9  # the mismatch, per unit, at which the point also serves as a verdict's own
_POLISHED = 1e-13  # that for a point whose certificate failed, or was too wide to settle a limit
# A solution with a lower voltage may lie on the lower half of the PV curve, where Newton's method would then stay.
LOWEST_START = 0.7


class PowerFlow(NamedTuple):
    """The power flow as it is published, and its point, which is None where it is unsolved."""

    operated: Operated
    point: Point | None
    islands: Islands


class AsOperated:
    """Solves and certifies the power flows of one grid. What passes between events is the start."""

    def __init__(self, grid: Grid) -> None:
        self.model = FlowModel(grid)
        self.results = Results(self.model)
        self.side = lane_array(len(self.model.circuit.station_bus))
        self._writer = PointWriter(grid)
        self._solve_batch = monomorphic(solve_batch)

    def solve(self, scenario: Scenario, start: FlowStart | None = None) -> tuple[PowerFlow, FlowStart | None]:
        """The power flow, and the start for the next. The one that is passed in is left as it was."""
        model = self.model
        solution = self.find(scenario, start)
        islands = model.topology.islands
        if solution is None:
            return PowerFlow(Operated("unsolved"), None, islands), start
        figures = model.findings.figures[:, 0].tolist()
        records = model.findings.records[0, : int(figures[COUNT])]
        violations = self.results.violations(records, self.results.unserved(scenario, model.topology))
        point, pickup = self.results.point(0)
        operated = Operated(
            "violated" if violations else "within_limits",
            pickup,
            violations,
            self._writer(point, islands),
            self.results.certificate(figures),
        )
        sound = point.vm.min(where=islands.energised, initial=1.0) >= LOWEST_START
        return PowerFlow(operated, point, islands), solution if sound else None

    def find(self, scenario: Scenario, start: FlowStart | None) -> FlowStart | None:
        """A certified solution, which is also left in the model's batch, or None."""
        model = self.model
        model.take(scenario)
        islands = model.topology.islands
        if start and start.serves(islands) and (solution := self._attempt(start, EAGER)):
            return solution
        flat = self.flat_start()
        return self._attempt(flat, EAGER) or self._attempt(flat, CAREFUL)

    def flat_start(self) -> FlowStart:
        model = self.model
        islands = model.topology.islands
        voltage = no_load_voltages(model.grid, islands)[model.order].view(float).reshape(-1, 2)
        return FlowStart(islands, voltage, np.zeros(len(model.batch.share)), np.zeros(len(self.side)))

    def _attempt(self, start: FlowStart, way: int) -> FlowStart | None:
        model = self.model
        batch = model.batch
        _spread(start.voltage.ravel(), start.share, start.side, batch.voltage, batch.share, self.side)
        self._solve_batch(*model.arrays, self.side, way, _TOLERANCE)
        if model.findings.figures[STATUS, 0] == UNSOLVED:
            return None
        islands = model.topology.islands
        return FlowStart(islands, batch.voltage[:, :, 0].copy(), batch.share[:, 0].copy(), self.side[:, 0].copy())


@strict
def _spread(voltage: Floats, share: Floats, side: Floats, voltages: Floats, shares: Floats, sides: Floats) -> None:
    """Puts one start in every lane."""
    for i in range(len(voltage)):
        store(voltages, i, voltage[i])
    for k in range(len(share)):
        store(shares, k, share[k])
    for s in range(len(side)):
        store(sides, s, side[s])


@strict
def solve_batch(
    circuit: Circuit,
    schedule: Schedule,
    batch: Batch,
    factors: Factors,
    bounds: Bounds,
    findings: Findings,
    longest: int,
    side: Floats,
    way: int,
    tolerance: float,
) -> None:
    """Newton's method proposes a point for each lane, and the check fills in the findings."""
    for mismatch in (tolerance, _POLISHED):
        converged = newton(circuit, schedule, batch, factors, side, mismatch, way)
        check(circuit, schedule, batch, factors, bounds, findings, longest)
        if not in_any(converged & (load(findings.figures, STATUS) <= UNSOLVED)):
            break
