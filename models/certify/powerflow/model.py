"""A grid and its scenarios as the arrays that the power flow's compiled loops read.

The ends of DC lines follow the generators as units whose P and Q are fixed: first all from ends, then all to ends.
"""

from dataclasses import dataclass

import numpy as np

from gridverdict.models.certify.powerflow import violations
from gridverdict.models.certify.powerflow.violations import Bounds, Findings
from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.grid.admittance import Admittances, admittances
from gridverdict.models.grid.islands import Islands, find_islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Dispatch, Limits, Scenario
from gridverdict.models.numerics import phasors
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.definite import ROUNDOFF
from gridverdict.models.numerics.jit import indices
from gridverdict.models.numerics.lane_lu import Factors, LaneMatrix
from gridverdict.models.numerics.lanes import WIDTH, lane_array
from gridverdict.models.numerics.phasors import Batch, Circuit, Schedule
from gridverdict.models.numerics.pivots import pivot_order

UNLIMITED_WEIGHT = 1e4  # per unit; stands for the p_max of a unit that has none, in sharing the slack
_ANGLE_SPARE = 1e-4  # radians; an angle that is this far inside its limits is inside them over any ball
_KEPT_BY_THE_RULE = {"p_min", "p_max", "p_load", "q_load"}  # outputs are clipped, and loads are served or cut off


@dataclass(frozen=True, eq=False)
class Topology:
    """What is live, as flags in the order of the compiled loops."""

    islands: Islands
    closed: Floats
    running: Floats
    alive: Floats
    anchor: Ints
    cut_off: Ints  # rows of the buses that are in service but not energised


class FlowModel:
    """One grid's arrays and workspace. `take` fills them with a scenario, and skips what has not changed."""

    def __init__(self, grid: Grid) -> None:
        if unknown := LIMITS.keys() - _KEPT_BY_THE_RULE - set(violations.KINDS):
            raise NotImplementedError(f"the power flow does not check limits of the kind {min(unknown)}")
        self.grid = grid
        lines = grid.branches
        dc = grid.dclines
        n = len(grid.buses.number)
        y = admittances(lines)
        limits = grid.scenario.limits
        regulated = grid.generators.bus[limits.gen_on & (limits.q_max > limits.q_min)]
        series = -y.ft * np.exp(-1j * lines.shift)
        self.order = pivot_order(n, lines.from_bus, lines.to_bus, series, regulated)  # of bus rows
        self.position = np.argsort(self.order)
        earlier = np.minimum(self.position[lines.from_bus], self.position[lines.to_bus])
        rows = self.branch_order = np.argsort(earlier, kind="stable")
        self.branch_position = np.argsort(rows)
        near = self.position[lines.from_bus[rows]]
        far = self.position[lines.to_bus[rows]]
        y = Admittances(*(part[rows] for part in y))
        matrix = LaneMatrix(n, near, far)
        self.factors = matrix.factors
        unit_bus = self.position[np.concatenate([grid.generators.bus, dc.from_bus, dc.to_bus])]
        station_bus, unit_station = np.unique(unit_bus, return_inverse=True)

        shunt = (grid.buses.g_shunt + 1j * grid.buses.b_shunt)[self.order]
        at_ends = np.array([abs(y.ff) + abs(y.ft), abs(y.tt) + abs(y.tf)])
        row_size = abs(shunt) + np.bincount(np.r_[near, far], at_ends.ravel(), n)
        terms = np.bincount(np.r_[near, far, unit_bus], minlength=n)
        self.longest = matrix.longest + int(terms.max())
        blocks = ((near, far), (far, near), (near, near), (far, far))
        station = np.full(n, len(station_bus))
        station[station_bus] = np.arange(len(station_bus))
        self.circuit = Circuit(
            indices(np.column_stack([near, far, *(matrix.find(*block) for block in blocks)])),
            np.ascontiguousarray(np.column_stack([y.ft, y.tf, y.ff + y.ft, y.tt + y.tf])).view(float),
            np.column_stack([shunt.real, shunt.imag, row_size, 1.5 * (terms + 12) * ROUNDOFF]),
            indices(np.column_stack([np.cumsum(np.bincount(earlier, minlength=n)), station])),
            indices(unit_station),
            indices(station_bus),
        )
        units = len(unit_bus)
        self.schedule = Schedule(np.zeros((n, 2)), np.zeros((units, 8)), indices(np.zeros(n)))
        self.bounds = Bounds(np.zeros((n, 2)), np.zeros((len(near), 8)), np.zeros((units, 4)))
        self.bounds.branches[:, violations.IS_CURRENT] = lines.rate_is_current[rows]
        self.bounds.branches[:, violations.ADMITTANCE] = (at_ends / lines.rate_share[:, rows]).max(axis=0)
        self.bounds.branches[:, violations.FROM_WEIGHT :] = lines.rate_share.T[rows] ** -2.0
        self.findings = Findings(lane_array(9), np.zeros((WIDTH, n + 2 * len(near) + 2 * units, 5)))
        self._limits = limits
        self._dispatch: Dispatch | None = None
        self._switch(find_islands(grid, self._limits))
        # Kept apart from the topology's, which does not follow the switching of branches that are de-energised.
        self._label = self.topology.islands.label
        self._take_limits(self._limits)

    def take(self, scenario: Scenario) -> None:
        limits = scenario.limits
        last = self._limits
        if limits is not last:
            self._limits = limits
            if not _same(limits, last, "branch_on", "gen_on", "dcline_on", "p_max"):
                islands = find_islands(self.grid, limits, self._label if _same(limits, last, "branch_on") else None)
                self._label = islands.label
                if not _same(islands, self.topology.islands, "gen_live", "branch_live", "dcline_live", "reference"):
                    self._switch(islands)
            self._take_limits(limits, last)
        if scenario.dispatch is not self._dispatch:
            self._dispatch = scenario.dispatch
            self._take_dispatch(scenario.dispatch)
        self.schedule.demand[:, 0] = scenario.p_load[self.order]
        self.schedule.demand[:, 1] = scenario.q_load[self.order]

    @property
    def arrays(self) -> tuple[Circuit, Schedule, Batch, Factors, Bounds, Findings, int]:
        """The arguments of the check."""
        return self.circuit, self.schedule, self.batch, self.factors, self.bounds, self.findings, self.longest

    def anchors(self, islands: Islands) -> Ints:
        """For the present islands, or for what is left of them. Each may have lost parts, but not split."""
        anchor = np.full(len(self.batch.anchor), -1)
        places = self.position[islands.reference]
        anchor[self.schedule.island[places]] = places
        return anchor

    def _flags(self, islands: Islands) -> Topology:
        return Topology(
            islands,
            islands.branch_live[self.branch_order].astype(float),
            np.concatenate([islands.gen_live, islands.dcline_live, islands.dcline_live]).astype(float),
            islands.energised[self.order].astype(float),
            self.anchors(islands),
            np.flatnonzero(self.grid.buses.in_service & ~islands.energised),
        )

    def _switch(self, islands: Islands) -> None:
        count = max(len(islands.reference), 1)
        number = np.zeros(islands.count + 1, np.int64)
        number[islands.label[islands.reference]] = np.arange(len(islands.reference))
        self.schedule.island[:] = number[islands.label[self.order]]
        buses = len(self.order)
        units = len(self.schedule.units)
        stations = len(self.circuit.station_bus)
        self.batch = Batch(
            closed=lane_array(len(self.circuit.ends)),
            running=lane_array(units),
            alive=lane_array(buses),
            anchor=np.zeros((count, WIDTH), np.int64),
            voltage=lane_array(buses, 2),
            share=lane_array(count),
            control=lane_array(stations, 3),
            held=lane_array(stations + 1, 2),
            output=lane_array(units),
            power=lane_array(buses, 2),
            need=lane_array(stations),
            sides=lane_array(buses, 4),
            bounds=lane_array(buses, 4),
            scratch=lane_array(count, 4),
        )
        self.topology = self._flags(islands)
        self.use_in_all_lanes(self.topology)

    def use_in_all_lanes(self, topology: Topology) -> None:
        for name in ("closed", "running", "alive", "anchor"):
            getattr(self.batch, name)[:] = getattr(topology, name)[:, None]

    def _take_limits(self, limits: Limits, last: Limits | None = None) -> None:
        gens = len(limits.p_min)
        buses, branches, checked = self.bounds
        checked[:gens, 0] = limits.ramp_down
        checked[:gens, 1] = limits.ramp_up
        # Ramp limits change with every new output, and the others seldom.
        if last and _same(
            limits, last, "p_min", "p_max", "q_min", "q_max", "v_min", "v_max", "rate", "angle_min", "angle_max"
        ):
            return
        ratio = self.grid.generators.q_per_p
        tied = np.isfinite(ratio)
        units = self.schedule.units[:gens]
        units[:, phasors.WEIGHT] = np.where(limits.p_max < np.inf, np.maximum(limits.p_max, 0), UNLIMITED_WEIGHT)
        units[:, phasors.P_MIN] = limits.p_min
        units[:, phasors.P_MAX] = limits.p_max
        units[:, phasors.Q_MIN] = np.where(tied, 0, limits.q_min)
        units[:, phasors.Q_MAX] = np.where(tied, 0, limits.q_max)
        units[:, phasors.Q_PER_P] = np.where(tied, ratio, 0)

        dc = self.grid.dclines
        unlimited = np.full(len(dc.p_min), np.inf)
        checked[gens:, 0] = np.r_[-dc.p_max, -unlimited]
        checked[gens:, 1] = np.r_[-dc.p_min, unlimited]
        checked[:, 2] = np.r_[limits.q_min, dc.q_from_min, dc.q_to_min]
        checked[:, 3] = np.r_[limits.q_max, dc.q_from_max, dc.q_to_max]
        buses[:, 0] = np.where(self.grid.buses.internal, -np.inf, limits.v_min)[self.order]
        buses[:, 1] = np.where(self.grid.buses.internal, np.inf, limits.v_max)[self.order]
        branches[:, violations.RATE] = limits.rate[self.branch_order]
        branches[:, violations.ANGLE_MIN] = limits.angle_min[self.branch_order]
        branches[:, violations.ANGLE_MAX] = limits.angle_max[self.branch_order]
        safe = np.minimum(np.minimum(-limits.angle_min, limits.angle_max), np.pi / 2) - _ANGLE_SPARE
        branches[:, violations.SAFE_COSINE] = np.where(safe > _ANGLE_SPARE, np.cos(safe) ** 2, 2.0)[self.branch_order]

    def _take_dispatch(self, dispatch: Dispatch) -> None:
        gens = len(dispatch.p)
        units = self.schedule.units
        units[:gens, phasors.P] = dispatch.p
        units[:gens, phasors.SETPOINT] = dispatch.vm
        if len(sent := dispatch.dc_p):
            dc = self.grid.dclines
            fed = np.concatenate([-sent, sent - dc.loss_fixed - dc.loss_rate * sent])
            units[gens:, [phasors.P, phasors.P_MIN, phasors.P_MAX]] = fed[:, None]
            units[gens:, [phasors.Q_MIN, phasors.Q_MAX]] = np.concatenate([dc.q_from, dc.q_to])[:, None]


def _same(new: object, old: object, *names: str) -> bool:
    pairs = ((getattr(new, name), getattr(old, name)) for name in names)
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
