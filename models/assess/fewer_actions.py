"""An action must earn its place.

Shed load weighs so much that the least slack breaks any number of limits to shed a little less. Nobody would do that.
"""

import numpy as np

from gridverdict.models.acopf.actions import NEGLIGIBLE
from gridverdict.models.assess.steps.toolbox import Toolbox
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.numerics.arrays import Floats

MOST_ACTIONS = 15  # a suggestion that is no longer than this is left as it is
ACTION_WORTH = 5e-4  # in a longer one, each action must save this share of the grid's load from being shed
LIMITS_PER_ROUND = 3
ROUNDS = 5


def with_fewer_actions(tools: Toolbox, found: Solution, start: WarmStart) -> Solution:
    """Starts again with every limit hard, and lets give those with the highest prices, a few at a time.

    `found` and `start` are at the least slack. The result is certified like any other, but its slack may be larger.
    """
    instance = found.instance
    slacks = instance.formulation.slacks
    sheds = instance.formulation.slack_in(found.iterate.z)[slacks.shed].max(initial=0) > NEGLIGIBLE
    if len(found.actions) <= MOST_ACTIONS or not sheds:  # shedding stays the last resort
        return found
    charge = ACTION_WORTH * float(abs(instance.scenario.p_load).sum() * slacks.weight[slacks.shed].min())
    used = instance.formulation.slack_in(found.iterate.z)[slacks.limits]
    soft = np.zeros(len(used), bool)
    best = latest = found
    for _ in range(ROUNDS):
        savings = np.where(soft, 0, _prices(latest) * used)
        chosen = np.argsort(-savings, kind="stable")[:LIMITS_PER_ROUND]
        if latest is not found and savings[chosen[0]] < charge:
            break
        soft[chosen] = True
        caps = instance.caps
        caps[slacks.limits] *= soft
        attempt = tools.fast_path.within_caps(instance.with_caps(caps), start)
        if attempt.solution:
            latest = attempt.solution
            start = attempt.start
            best = min(best, latest, key=lambda each: each.slack + charge * len(each.actions))
    return best


def _prices(found: Solution) -> Floats:
    """Of each limit that has a slack: by how much a unit of that slack would cut the size of the others."""
    formulation = found.instance.formulation
    weights = found.iterate.multipliers.copy()
    weights[formulation.row["rate"]] = -weights[formulation.row["flow_p"]]
    weights[formulation.row["largest"]] = 0
    slopes = (weights @ found.instance.rows)[formulation.lifting.products :]
    return np.asarray(-slopes[formulation.control["slack"]][formulation.slacks.limits])
