"""How far all loads can move together, found by following a path of certified points from the present load."""

from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import MOST_GROWTH, Instance, Iterate, instantiate
from gridverdict.models.acopf.objective import MostLoad, Proximal
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.verdict import Headroom
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.solvers.tracking.tracker import Tracker, TrackerState

# Steps are shares of the load on the path. One that fails, or whose voltages jump, is tried again at a quarter.
# A jump across a very short step is only a change of valley, as it leaves out next to no loads.
LONGEST_STEP = 0.025
SHORT_STEP = 5e-4
SHORTEST_STEP = 1e-4
JUMP = 0.03  # per unit, of any voltage's magnitude or of the difference across any branch
MOST_STEPS = 400
# Many dispatches serve one load. Without a pull towards the last, the point swings among them, which looks like jumps.
PROXIMAL_WEIGHT = 1e-3
PATH_BARRIER = 1e-4
RETRY_BARRIER = 1e-2
EDGE_BARRIERS = (1e-6, 1e-8)  # each gives a point nearer the edge, so a late failure loses little
NEWTON_STEPS = 60
CENTRINGS = 10


class HeadroomSearch:
    """A continuation: at each step the load goes as far as a cap allows, and the path ends where it falls short.

    The search is local, so more may be possible, as beyond a gap in which no load can be served.
    """

    def __init__(self, grid: Grid, *, ramps: bool) -> None:
        self._formulation = Formulation(grid, growth=True, ramps=ramps)
        self._certifier = Certifier(grid)
        self._tracker = Tracker(self._formulation, soft=False)
        self._growth = int(self._formulation.control["growth"][0])

    def __call__(self, scenario: Scenario, point: Point, at: str | None) -> Headroom:
        """From a point that is feasible in this scenario."""
        grid = self._formulation.grid
        instance = self._without_cost(instantiate(self._formulation, scenario))
        voltage = point.vm * np.exp(1j * np.radians(point.va_deg))
        z = np.r_[voltage.real, voltage.imag, np.zeros(self._formulation.control.size)]
        z[2 * len(voltage) :][: len(point.power)] = point.power / grid.base_mva
        load = float(scenario.p_load @ grid.buses.in_service) * grid.base_mva
        up, down = (self._reach(instance, z, direction) * abs(load) for direction in (1, -1))
        return Headroom(at, load, up, down) if load >= 0 else Headroom(at, load, down, up)

    def _reach(self, instance: Instance, z: Floats, direction: int) -> float:
        """The share by which all loads can move in this direction."""
        formulation = self._formulation
        tracker = self._tracker
        objective = MostLoad(direction * max(1.0, float(abs(instance.scenario.p_load).sum())))
        # The point moves off its limits at the present load first, which makes the steps after it smooth.
        tracker.begin(self._capped(instance, direction, SHORTEST_STEP), objective, TrackerState())
        tracker.adopt(Iterate(z, np.zeros(formulation.row.size), np.zeros(formulation.control.size)), RETRY_BARRIER)
        if not tracker.follow_path(RETRY_BARRIER, PATH_BARRIER, NEWTON_STEPS):
            return 0.0
        last = self._centred(instance.scenario)
        state = tracker.end()
        near_last = Proximal(objective, tracker.controls.copy(), PROXIMAL_WEIGHT)
        reached = 0.0
        step = LONGEST_STEP
        for _ in range(MOST_STEPS):
            if last is None or step < SHORTEST_STEP:
                return reached
            cap = reached + step * max(1 + direction * reached, 1)
            tracker.begin(self._capped(instance, direction, cap), near_last, state)
            point = self._certified(instance.scenario) if self._converge(state) else None
            if point is None or (step > SHORT_STEP and self._jumps(last, point)):
                step /= 4
                continue
            last = point
            state = tracker.end()
            near_last = Proximal(objective, tracker.controls.copy(), PROXIMAL_WEIGHT)
            growth = direction * float(tracker.controls[self._growth])
            if growth < (reached + cap) / 2:  # the edge, unless only the barrier or the pull holds the point back
                tracker.minimise(objective)
                growth = max(growth, self._edge(instance.scenario, direction))
                if growth < cap - step / 100:
                    return max(reached, growth)
            reached = growth
            step = min(2 * step, LONGEST_STEP)
        return reached

    def _centred(self, scenario: Scenario) -> Point | None:
        """The tracker stops at the first feasible point near the barrier's path, which may be far from its centre."""
        last = self._certified(scenario)
        for _ in range(CENTRINGS):
            before = last
            last = self._certified(scenario) if self._converge(self._tracker.end()) else None
            if before is None or last is None or abs(last.vm - before.vm).max() < JUMP / 10:
                break
        return last

    def _converge(self, state: TrackerState) -> bool:
        tracker = self._tracker
        if tracker.take_full_steps(PATH_BARRIER):
            return True
        assert state.variables is not None
        tracker.restore(state.variables)
        tracker.centre(RETRY_BARRIER)
        return tracker.follow_path(RETRY_BARRIER, PATH_BARRIER, NEWTON_STEPS)

    def _edge(self, scenario: Scenario, direction: int) -> float:
        """The barrier keeps the path's last point a little short of the edge."""
        growth = 0.0
        level = PATH_BARRIER / 10
        for mu in EDGE_BARRIERS:
            point = self._certified(scenario) if self._tracker.follow_path(level, mu, NEWTON_STEPS) else None
            if point is None:
                break
            growth = direction * float(self._tracker.controls[self._growth])
            level = mu / 10
        return growth

    def _certified(self, scenario: Scenario) -> Point | None:
        scaled = scenario.scaled(1 + float(self._tracker.controls[self._growth]))
        found = self._certifier.refine(scaled, self._certifier.publish(scaled, self._tracker.z))
        return None if isinstance(found, Refusal) else found.point

    def _jumps(self, before: Point, after: Point) -> bool:
        lines = self._formulation.grid.branches
        turn = np.radians(after.va_deg - before.va_deg)
        across = np.exp(1j * turn[lines.from_bus]) - np.exp(1j * turn[lines.to_bus])
        return bool(max(abs(after.vm - before.vm).max(), abs(across).max(initial=0)) > JUMP)

    def _capped(self, instance: Instance, direction: int, cap: float) -> Instance:
        lower = instance.lower.copy()
        upper = instance.upper.copy()
        if direction > 0:
            upper[self._growth] = min(cap, MOST_GROWTH)
        else:
            lower[self._growth] = max(-cap, -1.0)
        return replace(instance, lower=lower, upper=upper)

    def _without_cost(self, instance: Instance) -> Instance:
        formulation = self._formulation
        for name in formulation.segmented:
            costs = formulation.control[f"{name}_cost"]
            instance.constant[formulation.row[f"{name}_segments"]] = -np.inf
            instance.lower[costs] = instance.upper[costs] = 0
        return instance


def find_headroom(grid: Grid, scenario: Scenario, point: Point, at: str | None) -> Headroom:
    """One search on its own, as a job for the background."""
    return HeadroomSearch(grid, ramps=has_ramp_limits(scenario))(scenario, point, at)


def has_ramp_limits(scenario: Scenario) -> bool:
    return bool(np.isfinite(scenario.limits.ramp_up).any() or np.isfinite(scenario.limits.ramp_down).any())
