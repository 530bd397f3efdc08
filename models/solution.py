"""From a point that some method found to one that may be reported."""

from dataclasses import dataclass

from gridverdict.models.acopf.actions import needed_actions, size_of_actions, with_actions
from gridverdict.models.acopf.costs import point_cost
from gridverdict.models.acopf.program import Iterate, Program, pose
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.certify.certifier import Certifier
from gridverdict.models.certify.point import Point
from gridverdict.models.grid.network import Conditions
from gridverdict.models.verdict import Action, Certificate


@dataclass(frozen=True, eq=False)
class Solution:
    """`point` is certified for the program's conditions with exactly `actions` taken."""

    program: Program
    iterate: Iterate
    point: Point
    certificate: Certificate
    sigma: float
    actions: list[Action]
    slack: float  # the actions' size in the policy's norm
    cost: float


class Settler:
    """The only maker of a `Solution`, so no point is reported without its certificate."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self.certifier = Certifier(statement.grid)
        self.refusal: str | None = None  # why the last point got no certificate
        self._programs: dict[bool, Program] = {}

    def pose(self, conditions: Conditions, *, relaxed: bool = False) -> Program:
        last = self._programs.get(relaxed)
        if last is None or last.conditions is not conditions:
            last = self._programs[relaxed] = pose(self.statement, conditions, relaxed=relaxed, last=last)
        return last

    def settle(self, program: Program, iterate: Iterate, point: Point | None = None) -> Solution | None:
        statement, before = self.statement, program.conditions
        actions = needed_actions(program, iterate.z)
        after = with_actions(statement.grid, before, actions) if actions else before
        self.certifier.take(after)
        outcome = self.certifier.refine(after, point or self.certifier.publish(iterate.z))
        if isinstance(outcome, str):
            self.refusal = outcome
            return None
        point, certificate = outcome
        slack = 0.0
        if actions:
            slack = size_of_actions(statement.slacks, statement.norm, before, after, program.islands, point.vm)
        cost = point_cost(statement.grid, point.power, program.islands)
        return Solution(program, iterate, point, certificate, self.certifier.sigma or 1.0, actions, slack, cost)
