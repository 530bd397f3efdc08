"""The evidence behind an outcome: a certified point with its actions taken, and a proof."""

import math
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from gridverdict.models.acopf.actions import size_of_actions, with_actions
from gridverdict.models.acopf.slacks import Slacks
from gridverdict.models.certify.audit.actions import action_faults
from gridverdict.models.certify.audit.points import certificate_faults, read_point
from gridverdict.models.certify.feasibility.certifier import Certifier
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.policy import BUILT_IN, HARD, Policy, policy_from_dict
from gridverdict.models.contract.verdict import Cure, Slack, StartUp, Verdict
from gridverdict.models.grid.islands import Islands, find_islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario


class Listed(NamedTuple):
    """A point that was read from a message, and what is live in it."""

    point: Point
    islands: Islands


def faults_of(*checks: Callable[[], list[str]]) -> list[str]:
    """Runs every check, also after one has raised `InputError`."""
    faults = []
    for check in checks:
        try:
            faults += check()
        except InputError as error:
            faults.append(str(error))
    return faults


class Evidence:
    """Checks the points and proofs of one grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._certifier = Certifier(grid)
        self._proofs = ProofChecker(grid)
        self._slacks: dict[bytes, Slacks] = {}

    def faults(self, scenario: Scenario, claim: Verdict | Cure) -> list[str]:
        """`scenario` has the ramp limits that the claim was made under."""
        return _shape_faults(claim) + faults_of(
            lambda: self.suggestion_faults(scenario, claim, claim.slack), lambda: self._proof_faults(scenario, claim)
        )

    def listed(self, scenario: Scenario, claim: Verdict | Cure) -> Listed | None:
        if claim.operating_point is None:
            return None
        islands = self._certifier.islands(with_actions(self._grid, scenario, claim.actions))
        return Listed(read_point(self._grid, claim.operating_point, islands), islands)

    def suggestion_faults(self, scenario: Scenario, claim: Verdict | Cure | StartUp, slack: Slack) -> list[str]:
        """A start-up keeps to the verdict's policy, but `slack.upper` is not its size."""
        grid = self._grid
        if claim.operating_point is None or claim.certificate is None:
            return []
        after = with_actions(grid, scenario, claim.actions)
        islands = self._certifier.islands(after)
        if after.limits is not scenario.limits:
            energised = find_islands(grid, scenario.limits, islands.label).energised
            if not np.array_equal(energised, islands.energised):
                return ["its actions change which buses are energised"]
        point = read_point(grid, claim.operating_point, islands)
        faults = certificate_faults(self._certifier, after, point, claim.certificate)
        slacks = self._policy(slack)
        faults += action_faults(slacks, scenario, after, islands, claim.actions)
        size = size_of_actions(slacks, slack.norm, scenario, after, islands, point.vm)
        upper = math.nan if slack.upper is None else slack.upper
        if not (isinstance(claim, StartUp) or size * (1 - 1e-9) <= upper <= size * (1 + 1e-6) + 1e-9):
            faults.append(f"slack.upper is {slack.upper}, but its actions come to {size:.6g}")
        return faults

    def _proof_faults(self, scenario: Scenario, claim: Verdict | Cure) -> list[str]:
        claimed = claim.slack.lower
        if claim.proof is None:
            return ["slack.lower is above 0 with no proof"] if claimed > 0 else []
        bound = self._proofs.bound(scenario, claim.proof, self._policy(claim.slack).policy, claim.slack.norm)
        if not bound > 0:
            return ["its proof does not show that these loads and limits are infeasible"]
        if claimed > bound * (1 + 1e-6) + 1e-9:
            return [f"slack.lower is {claimed:.6g}, but its proof shows only {bound:.6g}"]
        return []

    def _policy(self, slack: Slack) -> Slacks:
        named = slack.policy
        key = msgspec.json.encode(named)
        if key not in self._slacks:
            known: dict[str, Policy] = {**BUILT_IN, "none": HARD}
            if isinstance(named, str) and named not in known:
                raise InputError(f"slack.policy is {named!r}, which is no built-in policy")
            policy = known[named] if isinstance(named, str) else policy_from_dict(named)
            self._slacks[key] = Slacks(self._grid, policy, ramps=True)
        return self._slacks[key]


def _shape_faults(claim: Verdict | Cure) -> list[str]:
    has_point = claim.operating_point is not None
    slack = claim.slack
    rules = {
        "it has an operating point or a certificate without the other": has_point != (claim.certificate is not None),
        "it is feasible, but has actions or no operating point": (
            claim.verdict == "feasible" and (bool(claim.actions) or not has_point)
        ),
        "it is infeasible, but has no proof or no slack.lower above 0": (
            claim.verdict == "infeasible" and not (claim.proof and slack.lower > 0)
        ),
        "it is undecided, but slack.lower is above 0": claim.verdict == "undecided" and slack.lower > 0,
        "it has actions or slack.upper, but no operating point": (
            not has_point and (bool(claim.actions) or slack.upper is not None)
        ),
        "slack.lower is negative": slack.lower < 0,
        "slack.lower is above slack.upper": slack.upper is not None and slack.lower > slack.upper,
    }
    return [fault for fault, broken in rules.items() if broken]
