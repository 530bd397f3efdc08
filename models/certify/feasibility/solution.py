"""From a point that some method found to one that may be reported."""

from typing import NamedTuple

from gridverdict.models.acopf.actions import needed_actions, size_of_actions, with_actions
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.certify.feasibility.certifier import CertifiedPoint, Certifier, Refusal
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.verdict import Action


class Solution(NamedTuple):
    """A point that is certified for the instance's scenario with exactly `actions` taken."""

    instance: Instance
    iterate: Iterate
    certified: CertifiedPoint
    actions: list[Action]
    slack: float  # the actions' size in the policy's norm
    cost: float

    @property
    def point(self) -> Point:
        return self.certified.point


def certify(
    certifier: Certifier, instance: Instance, iterate: Iterate, point: Point | None = None
) -> Solution | Refusal:
    """The only maker of a `Solution`, so no point is reported without its certificate."""
    formulation = instance.formulation
    before = instance.scenario
    actions = needed_actions(instance, iterate.z)
    after = with_actions(formulation.grid, before, actions) if actions else before
    certified = certifier.refine(after, point or certifier.publish(after, iterate.z))
    if isinstance(certified, Refusal):
        return certified
    point = certified.point
    slack = 0.0
    if actions:
        slack = size_of_actions(formulation.slacks, formulation.norm, before, after, instance.islands, point.vm)
    cost = formulation.output_cost(point.power, instance.islands)
    return Solution(instance, iterate, certified, actions, slack, cost)
