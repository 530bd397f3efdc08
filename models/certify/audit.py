"""Re-checks a verdict from the case and the scenario alone. It imports no optimiser and trusts no claimed figure."""

import math

import msgspec
import numpy as np

from gridverdict.models.acopf.actions import row_of, size_of_actions, with_actions
from gridverdict.models.acopf.costs import OutputCost
from gridverdict.models.acopf.slacks import Slacks, limit_values, load_sizes, unit_size
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.policy import BUILT_IN, HARD, Policy, policy_from_dict
from gridverdict.models.contract.verdict import SCHEMA, Action, OperatingPoint, Verdict
from gridverdict.models.grid.islands import Islands, find_islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.alpha import ALPHA_0
from gridverdict.models.numerics.arrays import Bools, Floats, Ints


class Auditor:
    """Lists what is wrong with verdicts about one grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._cost = OutputCost(grid)
        self._certifier = Certifier(grid)
        self._proofs = ProofChecker(grid)
        self._slacks: dict[bytes, Slacks] = {}

    def faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        if verdict.schema > SCHEMA:
            return [f"its schema is {verdict.schema}, and this release reads up to {SCHEMA}"]
        faults = _shape_faults(verdict)
        for check in (self._load_faults, self._point_faults, self._proof_faults):
            try:
                faults += check(scenario, verdict)
            except InputError as error:
                faults.append(str(error))
        return faults

    def _load_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        loads = scenario.p_load[self._grid.buses.in_service] * self._grid.base_mva
        if abs(verdict.load_mw - loads.sum()) <= 1e-6 + 1e-9 * abs(loads).sum():
            return []
        return [f"load_mw is {verdict.load_mw:.10g}, but the loads come to {loads.sum():.10g}"]

    def _proof_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        claimed = verdict.slack.lower
        if verdict.proof is None:
            return ["slack.lower is above 0 with no proof"] if claimed > 0 else []
        bound = self._proofs.bound(scenario, verdict.proof, self._policy(verdict).policy, verdict.slack.norm)
        if not bound > 0:
            return ["its proof does not show that these loads and limits are infeasible"]
        if claimed > bound * (1 + 1e-6) + 1e-9:
            return [f"slack.lower is {claimed:.6g}, but its proof shows only {bound:.6g}"]
        return []

    def _point_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        grid = self._grid
        claimed = verdict.certificate
        slack = verdict.slack
        if verdict.operating_point is None or claimed is None:
            return []
        after = with_actions(grid, scenario, verdict.actions)
        islands = self._certifier.islands(after)
        if after.limits is not scenario.limits:
            energised = find_islands(grid, scenario.limits, islands.label).energised
            if not np.array_equal(energised, islands.energised):
                return ["its actions change which buses are energised"]
        point = self._point(verdict.operating_point, islands)
        found = self._certifier.check(after, point, tight=True)
        if isinstance(found, Refusal):
            return [f"its operating point has no certificate: {found}"]
        slacks = self._policy(verdict)
        faults = [fault for action in verdict.actions if (fault := _action_fault(slacks, scenario, islands, action))]
        faults += _shedding_faults(grid, scenario, after)
        if not claimed.alpha <= ALPHA_0:
            faults.append(f"certificate.alpha is {claimed.alpha:.3g}, above the threshold")
        if not claimed.radius >= found.radius:
            faults.append(f"certificate.radius is {claimed.radius:.3g}, but only {found.radius:.3g} can be shown")
        cost = self._cost(point.power, islands)
        if verdict.cost is not None and not math.isclose(verdict.cost, cost, rel_tol=1e-9, abs_tol=1e-6):
            faults.append(f"cost is {verdict.cost:.8g}, but its operating point costs {cost:.8g}")
        size = size_of_actions(slacks, slack.norm, scenario, after, islands, point.vm)
        if slack.upper is None or slack.upper < size * (1 - 1e-9):
            faults.append(f"slack.upper is {slack.upper}, but its actions come to {size:.6g}")
        return faults

    def _point(self, listed: OperatingPoint, islands: Islands) -> Point:
        grid = self._grid
        dc = self._grid.dclines
        flows = listed.dclines
        vm, va_deg = _by_row("buses", grid.buses.number, islands.energised, listed.bus, listed.vm_pu, listed.va_deg)
        gens, lines = (np.arange(len(live)) + 1 for live in (islands.gen_live, islands.dcline_live))
        outputs = _by_row("generators", gens, islands.gen_live, listed.gen, listed.p_mw, listed.q_mvar)
        columns = [
            [getattr(flow, name) for flow in flows] for name in ("p_from_mw", "q_from_mvar", "q_to_mvar", "p_to_mw")
        ]
        *ends, arriving = _by_row("DC lines", lines, islands.dcline_live, [flow.dcline for flow in flows], *columns)
        lost = (ends[0] - arriving - dc.loss_rate * ends[0]) / grid.base_mva - dc.loss_fixed
        if (abs(lost[islands.dcline_live]) > 1e-9).any():
            raise InputError("a DC line's p_to_mw is not its p_from_mw less its losses")
        if (vm < 0).any() or (abs(va_deg) > 360).any():
            raise InputError("its operating point has a negative voltage, or an angle beyond 360°")
        return Point(vm, va_deg, np.concatenate([*outputs, *ends]))

    def _policy(self, verdict: Verdict) -> Slacks:
        named = verdict.slack.policy
        key = msgspec.json.encode(named)
        if key not in self._slacks:
            known: dict[str, Policy] = {**BUILT_IN, "none": HARD}
            if isinstance(named, str) and named not in known:
                raise InputError(f"slack.policy is {named!r}, which is no built-in policy")
            self._slacks[key] = Slacks(self._grid, known[named] if isinstance(named, str) else policy_from_dict(named))
        return self._slacks[key]


def _shape_faults(verdict: Verdict) -> list[str]:
    has_point = verdict.operating_point is not None
    slack = verdict.slack
    rules = {
        "it has an operating point or a certificate without the other": has_point != (verdict.certificate is not None),
        "it is feasible, but has actions or no operating point": (
            verdict.verdict == "feasible" and (bool(verdict.actions) or not has_point)
        ),
        "it is infeasible, but has no proof or no slack.lower above 0": (
            verdict.verdict == "infeasible" and not (verdict.proof and slack.lower > 0)
        ),
        "it has actions or slack.upper, but no operating point": (
            not has_point and (bool(verdict.actions) or slack.upper is not None)
        ),
        "slack.lower is above slack.upper": slack.upper is not None and slack.lower > slack.upper,
        "cost_lower_bound is above cost": (
            verdict.cost is not None
            and verdict.cost_lower_bound is not None
            and verdict.cost_lower_bound > verdict.cost
        ),
    }
    return [fault for fault, broken in rules.items() if broken]


def _by_row(name: str, ids: Ints, live: Bools, listed: list[int], *columns: list[float]) -> list[Floats]:
    if sorted(listed) != sorted(ids[live].tolist()) or any(len(column) != len(listed) for column in columns):
        raise InputError(f"its operating point does not list exactly the {name} that are live")
    rows = np.flatnonzero(live)[np.argsort(ids[live])]
    table = np.zeros((len(columns), len(ids)))
    table[:, rows] = np.array(columns, float)[:, np.argsort(listed)]
    if not np.isfinite(table).all():
        raise InputError(f"its operating point has a value for {name} that is not finite")
    return list(table)


def _shedding_faults(grid: Grid, before: Scenario, after: Scenario) -> list[str]:
    """Shedding is measured in P alone, so Q must go with it."""
    moved = (after.p_load != before.p_load) | (after.q_load != before.q_load)
    rows = np.flatnonzero(moved & (before.p_load != 0))
    q_served = before.q_load[rows] * (after.p_load[rows] / before.p_load[rows])
    wrong = rows[~(abs(after.q_load[rows] - q_served) <= TOLERANCE)]
    return [f"the load at bus {number} is not shed at its power factor" for number in grid.buses.number[wrong]]


def _action_fault(slacks: Slacks, scenario: Scenario, islands: Islands, action: Action) -> str | None:
    grid = slacks.grid
    kind = action.limit
    limit = LIMITS[kind]
    row = row_of(grid, action)
    size = unit_size(grid, kind)
    old = float(limit_values(scenario, kind)[row])
    new = action.to / size
    name = f"the action on {kind} {action.id}"
    if action.unit != limit.unit or not abs(action.from_ / size - old) <= TOLERANCE:
        return f"{name} starts from {action.from_:g} {action.unit}, but the value is {old * size:g} {limit.unit}"
    if limit.quantity == "load" and not islands.energised[row]:
        return None
    moved = abs(new - old)
    towards_zero = True
    if limit.quantity == "load":
        kind = "p_load"
        towards_zero = old != 0 and 0 <= new / old <= 1 + 1e-9
        moved *= load_sizes(scenario)[row] / (abs(old) or 1)
    reach = slacks.reach(scenario, kind)[slacks.element[kind] == row]
    allowed = towards_zero and len(reach) > 0 and moved <= reach[0] + TOLERANCE
    return None if allowed else f"{name} is more than the policy allows"
