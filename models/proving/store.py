"""Recent proofs for one topology. One matrix product says which of them still hold."""

from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.multipliers import write_multipliers
from gridverdict.models.certify.infeasibility.proofs import WireProof
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.bounds import LowerBound

CAPACITY = 32  # every event is tried against all of them, so the store stays small


@dataclass(frozen=True, eq=False)
class Stored:
    """A confirmed certificate, with its proof written out once for all the verdicts that will carry it."""

    farkas: FarkasCertificate
    proof: WireProof
    lines: tuple[float, float, float]  # the bound is about max(violation / first, (violation − third) / second)
    used: int  # the store's clock when it last gave a bound


class Store:
    """Keeps the Farkas certificates of one topology, and picks the best for each scenario."""

    def __init__(self) -> None:
        self._stored: tuple[Stored, ...] = ()
        self._clock = 0
        self._allowance: Allowance | None = None

    def fork(self) -> "Store":
        """A copy that changes independently. It can be shallow, because attributes are replaced and never changed."""
        return copy(self)

    @property
    def latest(self) -> Stored | None:
        return max(self._stored, key=lambda stored: stored.used, default=None)

    def add(self, farkas: FarkasCertificate, scenario: Scenario, allowance: Allowance) -> None:
        """The proof that has gone unused for longest makes room."""
        reliefs = farkas.reliefs(scenario, allowance)
        steepest = reliefs.envelope(np.inf)[0] or 1.0
        rate, rest = reliefs.envelope(reliefs.marginal_rate(max(farkas.violation(scenario, allowance), 1e-12)))
        proof = write_multipliers(farkas.formulation.grid, farkas.multipliers).to_wire()
        kept = sorted(self._stored, key=lambda stored: stored.used)[1 - CAPACITY :]
        self._clock += 1
        lines = (steepest, rate or steepest, rest)
        self._stored = (*kept, Stored(farkas, proof, lines, self._clock))
        self._on_loads = np.array([stored.farkas.on_loads for stored in self._stored])
        self._on_limits = np.array([stored.farkas.on_limits for stored in self._stored])
        self._lines = np.array([stored.lines for stored in self._stored]).T
        self._allowance = None

    def best(self, scenario: Scenario, allowance: Allowance) -> LowerBound:
        """A confirmed bound and its proof. The product only chooses; the bound is worked out as the check does it."""
        if not self._stored:
            return LowerBound()
        if allowance is not self._allowance:
            void = self._on_limits[:, allowance.unlimited].any(axis=1)
            self._allowance = allowance
            self._fixed = np.where(void, -np.inf, self._on_limits @ allowance.values)
        violations = self._fixed + self._on_loads @ np.concatenate((scenario.p_load, scenario.q_load))
        steepest, rate, rest = self._lines
        chosen = np.maximum(violations / steepest, (violations - rest) / rate).argmax()
        if not violations[chosen] > 0:
            return LowerBound()
        stored = self._stored[chosen]
        bound = _least_slack(stored.farkas, scenario, allowance)
        if bound == 0:
            return LowerBound()
        if stored.used != self._clock:
            self._clock += 1
            self._stored = tuple(replace(each, used=self._clock) if each is stored else each for each in self._stored)
        return LowerBound(bound, stored.proof)


@lru_cache(maxsize=1)  # the ladder asks twice about each event
def _least_slack(farkas: FarkasCertificate, scenario: Scenario, allowance: Allowance) -> float:
    return farkas.least_slack(scenario, allowance, margins=2)
