"""The check of a proof of infeasibility. It recomputes everything from the case and imports no optimiser."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import msgspec
import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, instantiate
from gridverdict.models.acopf.slacks import load_size
from gridverdict.models.certify.infeasibility.cut_off import beyond_supply, read_cut_off
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.network_form import NetworkForm, applicable, topology
from gridverdict.models.certify.infeasibility.proofs import CUT_OFF, MULTIPLIERS, kind_of, read_multipliers
from gridverdict.models.certify.infeasibility.sum_of_squares import SOS, sos_bound
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.policy import Policy
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.grid.network import Grid, Scenario

_REMEMBERED = 64


class ProofChecker:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._check: _Check | None = None

    def bound(self, scenario: Scenario, proof: dict[str, Any], policy: Policy, norm: Norm) -> float:
        """A true lower bound on the smallest slack, above 0 only if no operating point meets the limits.

        A proof that does not hold gives 0. One that cannot be read raises `InputError`.
        """
        kind = kind_of(proof)
        check = self._check
        if check is None or (check.formulation.slacks.policy, check.formulation.norm) != (policy, norm):
            check = self._check = _Check(Formulation(self.grid, policy, norm))
        if kind not in check.kinds:
            raise InputError(f"proof: unknown kind {kind!r}; this release reads {', '.join(check.kinds)}")
        return check.kinds[kind](check.instantiate(scenario), proof)


class _Check:
    """For one policy and norm. Each kind of proof is a function of the firm instance and the proof."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.kinds: dict[str, Callable[[Instance, dict[str, Any]], float]] = {
            MULTIPLIERS: self._multipliers,
            CUT_OFF: self._cut_off,
            SOS: self._sum_of_squares,
        }
        self._instance = instantiate(formulation, formulation.grid.scenario)
        self._allowance = Allowance(self._instance)
        self._confirmed = lru_cache(_REMEMBERED)(self._confirm)

    def instantiate(self, scenario: Scenario) -> Instance:
        self._instance = instantiate(self.formulation, scenario, last=self._instance)
        return self._instance

    @cached_property
    def _form(self) -> NetworkForm:
        return NetworkForm(self.formulation)

    def _multipliers(self, instance: Instance, proof: dict[str, Any]) -> float:
        scenario = instance.scenario
        try:
            written = msgspec.msgpack.encode(proof)
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"proof: {error}") from None
        farkas = self._confirmed(written, topology(instance.islands))
        if scenario.limits is not self._allowance.limits:
            if self._angles_differ(scenario):
                return 0.0
            self._allowance = Allowance(instance)
        bound = farkas.least_slack(scenario, self._allowance) if farkas else 0.0
        if bound == 0:
            return 0.0
        cut_off = beyond_supply(self.formulation.grid, scenario, instance.islands)
        return bound + load_size(self.formulation.slacks, scenario, cut_off)

    def _confirm(self, written: bytes, _topology: bytes) -> FarkasCertificate | None:
        formulation = self.formulation
        islands = self._instance.islands
        multipliers = applicable(
            formulation, islands, read_multipliers(formulation.grid, msgspec.msgpack.decode(written))
        )
        return (
            FarkasCertificate(formulation, islands, multipliers) if self._form.confirms(islands, multipliers) else None
        )

    def _sum_of_squares(self, instance: Instance, proof: dict[str, Any]) -> float:
        scenario = instance.scenario
        grid = self.formulation.grid
        if self._angles_differ(scenario):
            return 0.0
        bound = sos_bound(instantiate(self.formulation, scenario, soft=True), proof)
        cut_off = beyond_supply(grid, scenario, instance.islands)
        return bound + load_size(self.formulation.slacks, scenario, cut_off) if bound else 0.0

    def _cut_off(self, instance: Instance, proof: dict[str, Any]) -> float:
        grid = self.formulation.grid
        buses = read_cut_off(grid, proof) & beyond_supply(grid, instance.scenario, instance.islands)
        return load_size(self.formulation.slacks, instance.scenario, buses)

    def _angles_differ(self, scenario: Scenario) -> bool:
        """The formulation holds the case's own angle limits, which no event changes."""
        own = self.formulation.grid.scenario.limits
        given = scenario.limits
        return not (np.array_equal(own.angle_min, given.angle_min) and np.array_equal(own.angle_max, given.angle_max))
