"""Hands each claim of a verdict to its check, and notes those that have none."""

import zlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

from flint import ctx

from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import Cure, Security, Slack, StartUp, Verdict
from gridverdict.stream.verify.independent.balls import PRECISION, Refuted, ball, require
from gridverdict.stream.verify.independent.case import Case
from gridverdict.stream.verify.independent.existence import solution_near
from gridverdict.stream.verify.independent.limits import require_within_limits
from gridverdict.stream.verify.independent.network import Network
from gridverdict.stream.verify.independent.powerflow import check_outage, check_power_flow, emergency_case, with_outage
from gridverdict.stream.verify.independent.proof import check_cut_off, check_multipliers
from gridverdict.stream.verify.independent.slacks import Slacks
from gridverdict.stream.verify.independent.state import State
from gridverdict.stream.verify.independent.tables import RawCase, read_case
from gridverdict.stream.verify.independent.tightening import check_tightening

_PROOFS = {"multipliers": check_multipliers, "cut-off": check_cut_off, "tightening": check_tightening}
# The figures of `slack` come from doubles, so they may be off by this share and this much more.
_RELATIVE = 1e-6
_ABSOLUTE = 1e-9
# A tie's circuit carries only about 800 per unit. See "Ties" in docs/cases.md.
_SAFE_BASE_MVA = 25
_SAFE_LOAD = 200  # per unit
_MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, zlib.error)

Claims = Iterator[tuple[str, Callable[[], None]]]  # where each stands, and its check


class SecondChecker:
    """Checks messages about one case. `unchecked` gathers the kinds of claim that it has passed over."""

    def __init__(self, raw: RawCase) -> None:
        with ctx.workprec(PRECISION):
            self._case = read_case(raw)
        self.unchecked: dict[str, None] = {}

    def new_state(self) -> State:
        return State(self._case)

    def faults(self, state: State, verdict: Verdict) -> list[str]:
        return _run(self._verdict_claims(state.case(), verdict))

    def study_faults(self, state: State, verdict: Verdict, study: Security) -> list[str]:
        """`verdict` is the one for the same event."""
        return _run(self._study_claims(state.case(), verdict, study))

    def _verdict_claims(self, case: Case, verdict: Verdict) -> Claims:
        ramped = _with_ramp_limits(case, verdict.ramp_minutes)
        yield from self._outcome_claims("", ramped, verdict)
        if (operated := verdict.operated) and operated.status != "unsolved":
            yield "operated: ", partial(check_power_flow, ramped, operated)
            self.unchecked |= dict.fromkeys(["operated.pickup_mw", "the certificates' figures of power flows"])
        if verdict.start_up:
            yield "start_up: ", partial(_check_start_up, ramped, verdict.start_up, verdict.slack)
        if verdict.security:
            yield from self._study_claims(case, verdict, verdict.security)
        figures = ("cost", "binding", "redispatch", "readings")
        self.unchecked |= dict.fromkeys(name for name in figures if getattr(verdict, name))

    def _study_claims(self, case: Case, verdict: Verdict, study: Security) -> Claims:
        is_operated = verdict.operated and verdict.operated.operating_point
        base = emergency_case(case, None if is_operated else verdict.operating_point, study.emergency_band)
        for outcome in study.outcomes:
            if outcome.operating_point:
                yield f"{outcome.name}: ", partial(check_outage, base, outcome)
                self.unchecked |= dict.fromkeys(["lost_generation_mw", "the certificates' figures of power flows"])
            if outcome.cure:
                yield from self._outcome_claims(f"cure of {outcome.name}: ", with_outage(base, outcome), outcome.cure)
                self.unchecked["the moves of cures"] = None

    def _outcome_claims(self, where: str, case: Case, claim: Verdict | Cure) -> Claims:
        if claim.operating_point or claim.verdict == "feasible":
            yield where, partial(_check_suggestion, case, claim, claim.slack)
            self.unchecked["alpha, beta and gamma"] = None
        if claim.proof and claim.proof.get("kind") == "sos":
            self.unchecked["proofs of the kind sos"] = None
        elif claim.verdict == "infeasible" or claim.slack.lower > 0:
            yield where, partial(_check_proof, case, claim)


def _run(claims: Claims) -> list[str]:
    faults = []
    with ctx.workprec(PRECISION):
        for where, check in claims:
            try:
                check()
            except Refuted as reason:
                faults.append(f"{where}{reason}")
            except _MALFORMED as error:
                faults.append(f"{where}it cannot be read: {type(error).__name__}")
    return faults


def _with_ramp_limits(case: Case, minutes: float | None) -> Case:
    case = case.copy()
    for number, unit in case.units.items():
        if minutes is not None and unit.ramp < float("inf"):
            reach = Fraction(unit.ramp) * Fraction(minutes)
            case.change("gen", number, ramp_down=Fraction(unit.p) - reach, ramp_up=Fraction(unit.p) + reach)
    return case


def _check_suggestion(case: Case, claim: Verdict | Cure | StartUp, slack: Slack) -> None:
    if claim.operating_point is None or claim.certificate is None:
        raise Refuted("it has no certified point")
    require(isinstance(claim, StartUp) or claim.verdict != "feasible" or not claim.actions, "it needs actions")
    after = case.copy()
    for action in claim.actions:
        limit = LIMITS[action.limit]
        value = Fraction(action.to) if limit.quantity == "load" else action.to
        after.change(limit.element, action.id, **{action.limit: value})
    network = Network(after)
    require(not network.unserved, "load is left at a bus that has no supply")
    solution = solution_near(network, claim.operating_point, claim.certificate.radius)
    require_within_limits(network, solution)
    if claim.actions:
        before = Network(case)
        require(before.dead == network.dead, "its actions change which buses are energised")
        size = Slacks(before, slack).size_of(claim.actions, after, solution.voltages)
        fits = isinstance(claim, StartUp) or size <= (slack.upper or 0) * (1 + _RELATIVE) + _ABSOLUTE
        require(fits, "its actions are larger than slack.upper")


def _check_start_up(case: Case, start_up: StartUp, slack: Slack) -> None:
    case = case.copy()
    for number in start_up.gens:
        require(case.units[number].startable and not case.units[number].on, f"gen {number} cannot be started")
        case.change("gen", number, on=True, ramp_down=float("-inf"), ramp_up=float("inf"))
    _check_suggestion(case, start_up, slack)


def _check_proof(case: Case, claim: Verdict | Cure) -> None:
    if claim.proof is None or claim.proof["kind"] not in _PROOFS:
        raise Refuted("it has no proof of a known kind")
    network = Network(case)
    if claim.proof["kind"] != "cut-off" and any(bus.internal for bus in network.buses.values()):
        load = sum(abs(bus.p_load) + abs(bus.q_load) for bus in network.buses.values())
        fits = case.base >= _SAFE_BASE_MVA or load <= _SAFE_LOAD * case.base
        require(fits, "its proof may rest on the limits of a tie's internal node")
    lower = (ball(claim.slack.lower) - _ABSOLUTE) / (1 + _RELATIVE)
    _PROOFS[claim.proof["kind"]](network, Slacks(network, claim.slack), claim.proof, lower)
