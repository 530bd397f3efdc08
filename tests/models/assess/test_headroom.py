from concurrent.futures import Future

import pytest

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.solve import solve
from gridverdict.models.contract.options import Options
from gridverdict.models.solvers.nlp.stages import LocalStages
from tests.support.grids import pglib, scaled


def bisect(grid, outside):
    """The farthest share of the case's load, towards `outside`, that Ipopt can serve from a flat start."""
    formulation = Formulation(grid)
    inside = 1.0
    local = LocalStages(formulation)
    for _ in range(11):
        middle = (inside + outside) / 2
        if local.least_cost(instantiate(formulation, scaled(grid, middle))).converged:
            inside = middle
        else:
            outside = middle
    return inside


@pytest.mark.parametrize("name", ["case14_ieee", "case118_ieee"])
def test_headroom_is_within_a_percent_of_bisection_with_full_solves(name):
    grid = pglib(name)
    room = solve(grid, Options()).headroom
    assert room.up_mw == pytest.approx((bisect(grid, 1.5) - 1) * room.load_mw, rel=0.01)
    assert room.down_mw == pytest.approx((1 - bisect(grid, 0.0)) * room.load_mw, rel=0.01)


class Held:
    def __init__(self):
        self.jobs = []

    def submit(self, seconds, job, *arguments):
        self.jobs.append((Future(), lambda: job(*arguments)))
        return self.jobs[-1][0]


def test_headroom_delays_no_verdict_and_carries_the_time_of_its_own_state():
    grid = pglib("case14_ieee")
    background = Held()
    assessor = Assessor(grid, Options(), background=background)
    assert assessor.assess(grid.scenario, "first").headroom is None
    assert assessor.assess(scaled(grid, 1.01), "second").headroom is None
    [(future, job)] = background.jobs
    future.set_result(job())
    room = assessor.assess(scaled(grid, 1.02), "third").headroom
    assert (room.time, room.load_mw) == ("first", pytest.approx(259))
