"""The check of a proof of infeasibility. It recomputes everything from the case and imports no optimiser."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Instances
from gridverdict.models.certify.infeasibility.cut_off import CutOffProof, check_cut_off
from gridverdict.models.certify.infeasibility.multipliers import MultipliersProof
from gridverdict.models.certify.infeasibility.multipliers_check import MultipliersCheck
from gridverdict.models.certify.infeasibility.proofs import Proof, WireProof, kind_of
from gridverdict.models.certify.infeasibility.sum_of_squares import SosProof, check_sum_of_squares
from gridverdict.models.certify.infeasibility.tie_range import may_outgrow_ties
from gridverdict.models.certify.infeasibility.tightening.check import TighteningProof, check_tightening
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.policy import Policy
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario

# From the instance with hard limits and a proof of the check's own kind, to the slack that it shows to be needed.
Check = Callable[[Instance, Any], float]


def checks(formulation: Formulation) -> dict[type[Proof], Check]:
    """Every kind of proof, with its check. A kind that is not listed here is refused."""
    return {
        MultipliersProof: MultipliersCheck(formulation),
        CutOffProof: check_cut_off,
        SosProof: check_sum_of_squares,
        TighteningProof: check_tightening,
    }


class ProofChecker:
    """Checks proofs of every kind against one grid, under any policy and norm."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._checks: dict[bool, _Checks] = {}  # with ramp limits and without

    def bound(self, scenario: Scenario, proof: WireProof, policy: Policy, norm: Norm) -> float:
        """A true lower bound on the smallest slack, above 0 only if no operating point meets the limits.

        A proof that does not hold gives 0. One that cannot be read raises `InputError`.
        """
        kind = kind_of(proof)
        ramps = bool(np.isfinite(scenario.limits.ramp_down).any() or np.isfinite(scenario.limits.ramp_up).any())
        bound = self._checks_for(policy, norm, ramps).bound(scenario, kind, proof)
        if not (bound or ramps) and kind == SosProof.kind():
            # It names slacks by their place, and ramps that were asked for have places even if none is known.
            return self._checks_for(policy, norm, True).bound(scenario, kind, proof)
        return bound

    def _checks_for(self, policy: Policy, norm: Norm, ramps: bool) -> "_Checks":
        """They are kept for as long as the policy and the norm stay the same."""
        kept = self._checks.get(ramps)
        if kept is None or (kept.formulation.slacks.policy, kept.formulation.norm) != (policy, norm):
            kept = self._checks[ramps] = _Checks(Formulation(self.grid, policy, norm, ramps=ramps))
        return kept


class _Checks:
    """The checks of every kind for one formulation."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self._instances = Instances(formulation)
        self._kinds = {struct.kind(): (struct, check) for struct, check in checks(formulation).items()}

    def bound(self, scenario: Scenario, kind: str, proof: WireProof) -> float:
        if kind not in self._kinds:
            raise InputError(f"proof: unknown kind {kind!r}; this release reads {', '.join(self._kinds)}")
        struct, check = self._kinds[kind]
        instance = self._instances.hard(scenario)
        bound = check(instance, struct.from_wire(proof))
        return 0.0 if struct is not CutOffProof and may_outgrow_ties(instance) else bound
