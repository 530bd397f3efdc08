"""From a point that some method found to one that may be reported."""

from dataclasses import dataclass

from gridverdict.models.acopf.actions import needed_actions, size_of_actions, with_actions
from gridverdict.models.acopf.costs import point_cost
from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate, instantiate
from gridverdict.models.certify.feasibility.certifier import Certifier
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.verdict import Action, Certificate
from gridverdict.models.grid.network import Scenario


@dataclass(frozen=True, eq=False)
class Solution:
    """`point` is certified for the instance's scenario with exactly `actions` taken."""

    instance: Instance
    iterate: Iterate
    point: Point
    certificate: Certificate
    sigma: float
    actions: list[Action]
    slack: float  # the actions' size in the policy's norm
    cost: float


class Settler:
    """The only maker of a `Solution`, so no point is reported without its certificate."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.certifier = Certifier(formulation.grid)
        self.refusal: str | None = None  # why the last point got no certificate
        self._instances: dict[bool, Instance] = {}

    def instantiate(self, scenario: Scenario, *, soft: bool = False) -> Instance:
        last = self._instances.get(soft)
        if last is None or last.scenario is not scenario:
            last = self._instances[soft] = instantiate(self.formulation, scenario, soft=soft, last=last)
        return last

    def settle(self, instance: Instance, iterate: Iterate, point: Point | None = None) -> Solution | None:
        formulation = self.formulation
        before = instance.scenario
        actions = needed_actions(instance, iterate.z)
        after = with_actions(formulation.grid, before, actions) if actions else before
        self.certifier.take(after)
        outcome = self.certifier.refine(after, point or self.certifier.publish(iterate.z))
        if isinstance(outcome, str):
            self.refusal = outcome
            return None
        point, certificate = outcome
        slack = 0.0
        if actions:
            slack = size_of_actions(formulation.slacks, formulation.norm, before, after, instance.islands, point.vm)
        cost = point_cost(formulation.grid, point.power, instance.islands)
        return Solution(instance, iterate, point, certificate, self.certifier.sigma or 1.0, actions, slack, cost)
