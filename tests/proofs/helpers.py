"""Short ways to get a proof and to check it."""

from dataclasses import replace

from gridverdict.models.acopf.policy import OPERATOR
from gridverdict.models.acopf.program import pose
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.certify.proof import ProofChecker
from gridverdict.models.options import Options
from gridverdict.models.stages.prover import Prover


def under(grid, conditions):
    return replace(grid, conditions=conditions)


def prover_for(grid, policy=OPERATOR, norm="l1", seconds=60.0, **keywords):
    return Prover(Statement(grid, policy, norm), Options(norm, policy, proof_seconds=seconds), **keywords)


def prove(prover, conditions, upper=None, hint=None):
    return prover.prove(pose(prover.statement, conditions, relaxed=True), hint, upper)


def recall(prover, conditions):
    return prover.recall(pose(prover.statement, conditions))


def checked(grid, conditions, proof, policy=OPERATOR, norm="l1"):
    return ProofChecker(grid).bound(conditions, proof, policy, norm)
