"""Short ways to get a proof and to check it."""

import pickle
from concurrent.futures import Future
from dataclasses import replace

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import OPERATOR
from gridverdict.models.proving.prover import Prover


class Queue:
    """Background work that runs only when told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, seconds, job, *arguments):
        self.jobs.append((Future(), pickle.dumps((job, arguments))))
        return self.jobs[-1][0]

    def run(self):
        future, request = self.jobs[-1]
        job, arguments = pickle.loads(request)
        future.set_result(pickle.loads(pickle.dumps(job(*arguments))))


def under(grid, scenario):
    return replace(grid, scenario=scenario)


def prover_for(grid, policy=OPERATOR, norm="l1", seconds=60.0, **keywords):
    return Prover(Formulation(grid, policy, norm), Options(norm, policy, proof_seconds=seconds), **keywords)


def prove(prover, scenario, upper=None, hint=None):
    return prover.prove(instantiate(prover.formulation, scenario, soft=True), hint, upper)


def recall(prover, scenario):
    return prover.recall(instantiate(prover.formulation, scenario))


def checked(grid, scenario, proof, policy=OPERATOR, norm="l1"):
    return ProofChecker(grid).bound(scenario, proof, policy, norm)
