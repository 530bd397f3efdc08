"""The check of a proof of infeasibility. It recomputes everything from the case and imports no optimiser."""

from collections.abc import Callable
from typing import Any

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, instantiate
from gridverdict.models.certify.infeasibility.cut_off import CutOffProof, check_cut_off
from gridverdict.models.certify.infeasibility.multipliers import MultipliersProof
from gridverdict.models.certify.infeasibility.multipliers_check import MultipliersCheck
from gridverdict.models.certify.infeasibility.proofs import Proof, WireProof, kind_of
from gridverdict.models.certify.infeasibility.sum_of_squares import SosProof, check_sum_of_squares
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
    }


class ProofChecker:
    """Checks proofs of every kind against one grid, under any policy and norm."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._last: Instance | None = None
        self._kinds: dict[str, tuple[type[Proof], Check]] = {}

    def bound(self, scenario: Scenario, proof: WireProof, policy: Policy, norm: Norm) -> float:
        """A true lower bound on the smallest slack, above 0 only if no operating point meets the limits.

        A proof that does not hold gives 0. One that cannot be read raises `InputError`.
        """
        kind = kind_of(proof)
        instance = self._instantiate(scenario, policy, norm)
        if kind not in self._kinds:
            raise InputError(f"proof: unknown kind {kind!r}; this release reads {', '.join(self._kinds)}")
        struct, check = self._kinds[kind]
        return check(instance, struct.from_wire(proof))

    def _instantiate(self, scenario: Scenario, policy: Policy, norm: Norm) -> Instance:
        """The formulation and the checks are kept for as long as the policy and the norm stay the same."""
        last = self._last
        if last is None or (last.formulation.slacks.policy, last.formulation.norm) != (policy, norm):
            formulation = Formulation(self.grid, policy, norm)
            last = self._last = instantiate(formulation, self.grid.scenario)
            self._kinds = {struct.kind(): (struct, check) for struct, check in checks(formulation).items()}
        self._last = instantiate(last.formulation, scenario, last=last)
        return self._last
