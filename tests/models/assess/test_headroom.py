import numpy as np
import pytest

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.solve import solve
from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from gridverdict.models.solvers.nlp.stages import LocalStages
from testbed.ipopt import PolarIpopt
from tests.support.grids import changed, pglib, scaled
from tests.support.held import Held
from tests.support.local_optima import wb2
from tests.support.proofs import under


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


@pytest.mark.parametrize(("name", "share"), [("case39_epri", 0.34), ("case588_sdet", 1.45)])
def test_headroom_reaches_what_ipopt_can_serve_where_many_dispatches_serve_one_load(name, share):
    grid = pglib(name)
    assert PolarIpopt(grid).solve(scaled(grid, share)).value is not None
    room = solve(grid, Options()).headroom
    assert -room.down_mw < (share - 1) * room.load_mw < room.up_mw


def test_headroom_delays_no_verdict_and_carries_the_time_of_its_own_state():
    grid = pglib("case14_ieee")
    background = Held()
    assessor = Assessor(grid, Options(), background=background, wait_for_proofs=False)
    assert assessor.assess(grid.scenario, "first").headroom is None
    assert assessor.assess(scaled(grid, 1.01), "second").headroom is None
    [(future, job)] = background.jobs
    future.set_result(job())
    room = assessor.assess(scaled(grid, 1.02), "third").headroom
    assert (room.time, room.load_mw) == ("first", pytest.approx(259))


def test_headroom_stops_at_a_gap_in_which_no_load_can_be_served():
    room = solve(read_case(wb2()), Options()).headroom

    def can_serve(mw):
        """One line has a closed form: the sending voltage for each receiving one."""
        far = np.linspace(0.95, 1.05, 2001)
        near = abs(far + (0.04 + 0.2j) * (1 + 1j) * mw / 100 / far)
        return ((near >= 0.95) & (near <= 1.05)).any()

    assert can_serve(10) and not can_serve(340)
    assert 1 < room.down_mw < 10
    assert all(map(can_serve, np.linspace(350 - room.down_mw + 0.01, 350 + room.up_mw - 0.1, 200)))


def test_a_figure_for_other_limits_is_never_shown():
    grid = pglib("case14_ieee")
    background = Held()
    assessor = Assessor(grid, Options(), background=background, wait_for_proofs=False)
    assessor.assess(grid.scenario)
    [(future, job)] = background.jobs
    future.set_result(job())
    assert assessor.assess(grid.scenario).headroom
    after_outage = assessor.assess(changed(grid.scenario, branch_on={17: False}))
    assert (after_outage.verdict, after_outage.headroom) == ("feasible", None)


def test_a_replay_has_the_figure_for_new_limits_at_once_and_with_no_race():
    grid = read_case("case9")
    background = Held()
    assessor = Assessor(grid, Options(), background=background)
    outage = changed(grid.scenario, gen_on={1: False}, branch_on={2: False})
    before, after = (assessor.assess(scenario).headroom for scenario in (grid.scenario, outage))
    assert before.up_mw == pytest.approx((bisect(grid, 2.5) - 1) * 315, rel=0.01)
    assert after.up_mw == pytest.approx((bisect(under(grid, outage), 1.5) - 1) * 315, rel=0.01)
    assert background.jobs == []
