"""The check of a proof of infeasibility. It recomputes everything from the case and imports no optimiser."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import msgspec
import numpy as np

from gridverdict.models.acopf.policy import Policy
from gridverdict.models.acopf.program import Program, pose
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.certify.proof_bound import Allowance, Inequality
from gridverdict.models.certify.proof_cut_off import beyond_supply, cut_off_size, load_size, read_cut_off
from gridverdict.models.certify.proof_format import CUT_OFF, MULTIPLIERS, kind_of, read_multipliers
from gridverdict.models.certify.proof_network import NetworkForm, applicable, topology
from gridverdict.models.certify.sos_proof import SOS, sos_bound
from gridverdict.models.errors import InputError
from gridverdict.models.grid.network import Conditions, Grid
from gridverdict.models.verdict import Norm

__all__ = ["ProofChecker", "cut_off_size"]

_REMEMBERED = 64


class ProofChecker:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._check: _Check | None = None

    def bound(self, conditions: Conditions, proof: dict[str, Any], policy: Policy, norm: Norm) -> float:
        """A true lower bound on the smallest slack, above 0 only if no operating point meets the limits.

        A proof that does not hold gives 0. One that cannot be read raises `InputError`.
        """
        kind = kind_of(proof)
        check = self._check
        if check is None or (check.statement.slacks.policy, check.statement.norm) != (policy, norm):
            check = self._check = _Check(Statement(self.grid, policy, norm))
        if kind not in check.kinds:
            raise InputError(f"proof: unknown kind {kind!r}; this release reads {', '.join(check.kinds)}")
        return check.kinds[kind](check.pose(conditions), proof)


class _Check:
    """For one policy and norm. Each kind of proof is a function of the firm program and the proof."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self.kinds: dict[str, Callable[[Program, dict[str, Any]], float]] = {
            MULTIPLIERS: self._multipliers,
            CUT_OFF: self._cut_off,
            SOS: self._sum_of_squares,
        }
        self._program = pose(statement, statement.grid.conditions)
        self._allowance = Allowance(self._program)
        self._confirmed = lru_cache(_REMEMBERED)(self._confirm)

    def pose(self, conditions: Conditions) -> Program:
        self._program = pose(self.statement, conditions, last=self._program)
        return self._program

    @cached_property
    def _form(self) -> NetworkForm:
        return NetworkForm(self.statement)

    def _multipliers(self, program: Program, proof: dict[str, Any]) -> float:
        conditions = program.conditions
        try:
            written = msgspec.msgpack.encode(proof)
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"proof: {error}") from None
        inequality = self._confirmed(written, topology(program.islands))
        if conditions.limits is not self._allowance.limits:
            if self._angles_differ(conditions):
                return 0.0
            self._allowance = Allowance(program)
        bound = inequality.least_slack(conditions, self._allowance) if inequality else 0.0
        if bound == 0:
            return 0.0
        cut_off = beyond_supply(self.statement.grid, conditions, program.islands)
        return bound + load_size(self.statement.slacks, conditions, cut_off)

    def _confirm(self, written: bytes, _topology: bytes) -> Inequality | None:
        statement, islands = self.statement, self._program.islands
        multipliers = applicable(statement, islands, read_multipliers(statement.grid, msgspec.msgpack.decode(written)))
        return Inequality(statement, islands, multipliers) if self._form.confirms(islands, multipliers) else None

    def _sum_of_squares(self, program: Program, proof: dict[str, Any]) -> float:
        conditions, grid = program.conditions, self.statement.grid
        if self._angles_differ(conditions):
            return 0.0
        bound = sos_bound(pose(self.statement, conditions, relaxed=True), proof)
        cut_off = beyond_supply(grid, conditions, program.islands)
        return bound + load_size(self.statement.slacks, conditions, cut_off) if bound else 0.0

    def _cut_off(self, program: Program, proof: dict[str, Any]) -> float:
        grid = self.statement.grid
        buses = read_cut_off(grid, proof) & beyond_supply(grid, program.conditions, program.islands)
        return load_size(self.statement.slacks, program.conditions, buses)

    def _angles_differ(self, conditions: Conditions) -> bool:
        """The statement holds the case's own angle limits, which no event changes."""
        own, given = self.statement.grid.conditions.limits, conditions.limits
        return not (np.array_equal(own.angle_min, given.angle_min) and np.array_equal(own.angle_max, given.angle_max))
