"""A sum-of-squares proof that a grid needs slack, as a verdict stores it, and its check.

Either the slack is larger than the proof's `ceiling`, or it lies in the box of `least_slack`, where the
multipliers bound it. The polynomials are made anew from the case and the loads; the proof holds only multipliers.
"""

from typing import Annotated

import msgspec
import numpy as np

from gridverdict.models.acopf.instance import Instance, instantiate
from gridverdict.models.acopf.polynomials import MAX_BUSES, least_slack
from gridverdict.models.certify.infeasibility.cut_off import cut_off_slack
from gridverdict.models.certify.infeasibility.network_form import has_own_angle_limits
from gridverdict.models.certify.infeasibility.proofs import SMALLEST, VERSION, Proof, WireProof
from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.squares import Multipliers, Squares, confirmed_bound

_Index = Annotated[int, msgspec.Meta(ge=0)]
_Monomial = Annotated[tuple[_Index, ...], msgspec.Meta(max_length=32)]


class _Squares(msgspec.Struct):
    constraint: _Index
    basis: Annotated[list[_Monomial], msgspec.Meta(max_length=1000)]
    roots: list[list[float]]


class SosProof(Proof, tag="sos"):
    """Polynomial multipliers that bound the slack from below, as far as `ceiling`."""

    order: int
    ceiling: Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)]
    squares: list[_Squares]
    equalities: list[list[tuple[_Monomial, float]]]

    def to_wire(self) -> WireProof:
        """Proofs of this kind were released with the kind before the version."""
        return {"kind": self.kind(), **super().to_wire()}


def sos_proof(order: int, ceiling: float, multipliers: Multipliers) -> WireProof:
    squares = [_Squares(s.constraint, s.basis, s.roots.tolist()) for s in multipliers.squares if len(s.roots)]
    equalities = [list(polynomial.terms.items()) for polynomial in multipliers.equalities]
    return SosProof(VERSION, order, ceiling, squares, equalities).to_wire()


def check_sum_of_squares(instance: Instance, proof: SosProof) -> float:
    if not has_own_angle_limits(instance):
        return 0.0
    bound = sos_bound(instantiate(instance.formulation, instance.scenario, soft=True), proof)
    return bound + cut_off_slack(instance) if bound else 0.0


def sos_bound(instance: Instance, proof: SosProof | WireProof) -> float:
    """The slack that a proof shows the soft `instance` to need, or 0. Raises `InputError` if it cannot be read."""
    if not isinstance(proof, SosProof):
        proof = SosProof.from_wire(proof)
    if any(len(row) != len(s.basis) for s in proof.squares for row in s.roots):
        raise InputError("proof: a row of roots differs in length from its basis")
    if instance.formulation.buses > MAX_BUSES:
        return 0.0
    problem = least_slack(instance, proof.ceiling).problem
    named = [m for s in proof.squares for m in s.basis] + [m for terms in proof.equalities for m, _ in terms]
    if (
        len(proof.equalities) != len(problem.equalities)
        or any(index >= problem.size for monomial in named for index in monomial)
        or any(s.constraint >= len(problem.nonnegative) for s in proof.squares)
    ):
        return 0.0  # made for another grid, or with other elements in service
    squares = [Squares(s.constraint, s.basis, _without_negligible(np.array(s.roots))) for s in proof.squares if s.roots]
    equalities = [Polynomial(term for term in terms if abs(term[1]) >= SMALLEST) for terms in proof.equalities]
    return min(max(confirmed_bound(problem, Multipliers(squares, equalities)), 0.0), proof.ceiling)


def _without_negligible(roots: Floats) -> Floats:
    """The margin is relative, so it does not cover products that underflow."""
    return np.where(abs(roots) < SMALLEST, 0.0, roots)
