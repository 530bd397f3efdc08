"""Re-checks a published power flow from the case and the scenario alone. It trusts no claimed figure."""

import math
from collections import Counter

import numpy as np

from gridverdict.models.certify.audit.points import alpha_faults, read_point
from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.powerflow.model import FlowModel
from gridverdict.models.certify.powerflow.outages import Base, remainder, study_base
from gridverdict.models.certify.powerflow.results import Results
from gridverdict.models.certify.powerflow.violations import COUNT, LOADING, STATUS, UNSOLVED, Bounds, Findings, check
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import Operated, OutageOutcome, Security, Verdict, Violation
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import strict
from gridverdict.models.numerics.lane_lu import Factors
from gridverdict.models.numerics.phasors import P_MAX, P_MIN, Q_MAX, Q_MIN, WEIGHT, Batch, Circuit, P, Schedule

_WIDEST_SHARE = 1e6  # |λ|, by which any unit is at a limit
_BISECTIONS = 100


@strict
def check_batch(
    circuit: Circuit,
    schedule: Schedule,
    batch: Batch,
    factors: Factors,
    bounds: Bounds,
    findings: Findings,
    longest: int,
) -> None:
    check(circuit, schedule, batch, factors, bounds, findings, longest)


class FlowAuditor:
    """Lists what is wrong with power flows of one grid, as operated or after outages."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._model = FlowModel(grid)
        self._results = Results(self._model)

    def operated_faults(self, scenario: Scenario, operated: Operated) -> list[str]:
        if operated.status == "unsolved":
            return (
                ["it is unsolved, but has a point or violations"]
                if operated.operating_point or operated.violations
                else []
            )
        if (operated.status == "violated") != bool(operated.violations):
            return ["its status and its violations disagree"]
        try:
            pickup = self._recheck(scenario, operated)
        except InputError as error:
            return [str(error)]
        if operated.pickup_mw is None or not abs(operated.pickup_mw - pickup) <= TOLERANCE * self._grid.base_mva:
            return [f"pickup_mw is {operated.pickup_mw}, but the units added {pickup:.8g}"]
        return []

    def security_faults(self, scenario: Scenario, verdict: Verdict, security: Security) -> list[str]:
        """An outcome with no point is checked only for what it cuts off. Cures are left to the check of verdicts."""
        if not 0 <= security.emergency_band < np.inf:
            return [f"emergency_band is {security.emergency_band}"]
        try:
            base = study_base(self._grid, scenario, verdict, security.emergency_band)
        except (IndexError, ValueError):
            return ["the point that its outages start from does not fit the case"]
        if base is None:
            return ["it has a study, but no point for the outages to start from"]
        listed = Counter(outcome.status for outcome in security.outcomes)
        faults = [
            f"it lists {count} outages as {status}, but counts {getattr(security, status)}"
            for status, count in listed.items()
            if count > getattr(security, status)
        ]
        for outcome in security.outcomes:
            try:
                self._recheck_outcome(base, outcome, security.worst_loading or 0.0)
            except InputError as error:
                faults.append(f"{outcome.name}: {error}")
        return faults

    def _recheck_outcome(self, base: Base, outcome: OutageOutcome, worst_loading: float) -> None:
        grid = self._grid
        for numbers, rows in ((outcome.branches, grid.branches.r), (outcome.generators, grid.generators.bus)):
            if not all(1 <= number <= len(rows) for number in numbers):
                raise InputError("it names an element that the case does not have")
        after, _, lost = remainder(grid, base.scenario, outcome.branches, outcome.generators)
        cut_off = lost[grid.generators.bus]
        cut_off[np.array(outcome.generators, np.int64) - 1] = False
        for name, amount in (
            ("lost_load_mw", base.scenario.p_load[lost]),
            ("lost_generation_mw", base.output[cut_off]),
        ):
            if not abs(getattr(outcome, name) / grid.base_mva - amount.sum()) <= TOLERANCE:
                raise InputError(
                    f"{name} is {getattr(outcome, name):.8g}, but {amount.sum() * grid.base_mva:.8g} is cut off"
                )
        if outcome.status == "unsolved":
            if outcome.operating_point or outcome.violations:
                raise InputError("it is unsolved, but has a point or violations")
            return
        status = "islanding" if lost.any() else "violated" if outcome.violations else "secure"
        if outcome.status != status:
            raise InputError(
                f"its status is {outcome.status}, but what it cuts off and its violations make it {status}"
            )
        if outcome.operating_point or outcome.certificate or status == "secure":
            self._recheck(after, outcome)
            if (loading := self._model.findings.figures[LOADING, 0]) > worst_loading * (1 + TOLERANCE) + TOLERANCE:
                raise InputError(f"it loads a branch to {loading:.6g}, which is above worst_loading")

    def _recheck(self, scenario: Scenario, claimed: Operated | OutageOutcome) -> float:
        """Raises an InputError for the first fault, and otherwise returns the pickup."""
        if claimed.operating_point is None or claimed.certificate is None:
            raise InputError("it is solved, but lacks its operating point or its certificate")
        model = self._model
        model.take(scenario)
        point = read_point(self._grid, claimed.operating_point, model.topology.islands)
        voltage = (point.vm * np.exp(1j * np.radians(point.va_deg)))[model.order]
        model.batch.voltage[:] = voltage.view(float).reshape(-1, 2, 1)
        model.batch.share[:] = self._shares(point)[:, None]
        check_batch(*model.arrays)
        figures = model.findings.figures[:, 0].tolist()
        if figures[STATUS] == UNSOLVED:
            raise InputError("its operating point has no certificate as a power flow at these outputs and set-points")
        found = self._results.certificate(figures)
        radius = found.radius / (1 + math.sqrt(1 - 4 * found.alpha))  # the smaller root, with nothing to spare
        expected, pickup = self._results.point(0)
        radius += self._compare_outputs(point, expected)
        for fault in alpha_faults(claimed.certificate):
            raise InputError(fault)
        if not (claimed.certificate.beta >= found.beta / 2 and claimed.certificate.gamma >= found.gamma / 2):
            raise InputError("its certificate's beta or gamma is less than can be shown")
        if not claimed.certificate.radius >= radius:
            raise InputError(
                f"certificate.radius is {claimed.certificate.radius:.3g}, but only {radius:.3g} can be shown"
            )
        records = model.findings.records[0, : int(figures[COUNT])]
        _compare(
            claimed.violations, self._results.violations(records, self._results.unserved(scenario, model.topology))
        )
        return pickup

    def _shares(self, point: Point) -> Floats:
        """The λ at which each island's units give what is listed in all."""
        model = self._model
        gens = np.flatnonzero(model.topology.islands.gen_live)
        units = model.schedule.units[gens]
        island = model.schedule.island[model.position[self._grid.generators.bus[gens]]]
        listed = point.power[gens] / self._grid.base_mva
        count = len(model.topology.anchor)
        low = np.full(count, -_WIDEST_SHARE)
        high = -low
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            output = np.clip(units[:, P] + middle[island] * units[:, WEIGHT], units[:, P_MIN], units[:, P_MAX])
            short = np.bincount(island, output - listed, count) < 0
            low = np.where(short, middle, low)
            high = np.where(short, high, middle)
        return high

    def _compare_outputs(self, listed: Point, expected: Point) -> float:
        """Any split of a station's Q within its units' limits will do. Returns the largest difference in P."""
        model = self._model
        islands = model.topology.islands
        live = islands.gen_live
        gens = len(live)
        gap = (listed.power - expected.power) / self._grid.base_mva
        gap *= np.concatenate([live, live, *[islands.dcline_live] * 3])
        if not (abs(gap[:gens]) <= TOLERANCE).all():
            raise InputError("its units do not share the imbalance by the rule")
        if not (abs(gap[2 * gens :]) <= TOLERANCE).all():
            raise InputError("a DC line does not carry its set P and the file's Q")
        low, high = model.schedule.units[:gens, [Q_MIN, Q_MAX]].T
        q = listed.power[gens : 2 * gens] / self._grid.base_mva
        allowed = np.where(
            high > low, (q >= low - TOLERANCE) & (q <= high + TOLERANCE), abs(gap[gens : 2 * gens]) <= TOLERANCE
        )
        unbalanced = abs(np.bincount(self._grid.generators.bus, gap[gens : 2 * gens])) > TOLERANCE
        if not allowed[live].all() or unbalanced.any():
            raise InputError("its units' Q does not balance their bus within their limits")
        return float(abs(gap[:gens]).max(initial=0))


def _compare(claimed: list[Violation], found: list[Violation]) -> None:
    listed = {(each.limit, each.id): each for each in claimed}
    for true in found:
        name = f"{true.limit} {true.id}"
        if (own := listed.pop((true.limit, true.id), None)) is None:
            raise InputError(f"it does not list the violation of {name}: {true.value:.8g} against {true.bound:.8g}")
        pairs = ((own.value, true.value), (own.bound, true.bound))
        if (own.unit, own.name) != (true.unit, true.name) or not all(
            math.isclose(*pair, rel_tol=1e-6, abs_tol=1e-6) for pair in pairs
        ):
            raise InputError(
                f"the violation of {name} is {true.value:.8g} against {true.bound:.8g} {true.unit}, and not as listed"
            )
    if listed or len(claimed) != len(found):
        raise InputError("it lists a violation that its operating point does not have")
