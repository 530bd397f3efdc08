"""A power flow is that of the present topology, whatever was switched before."""

from dataclasses import replace

import pytest

from gridverdict.models.assess.operated import AsOperated
from gridverdict.models.readers.case import read_case
from tests.support.ring import ring, with_rows


def switched(scenario, name, on):
    """With the last element of that kind switched."""
    flags = getattr(scenario.limits, name).copy()
    flags[-1] = on
    return replace(scenario, limits=replace(scenario.limits, **{name: flags}))


@pytest.mark.parametrize("closed", [True, False])
def test_a_line_that_is_switched_while_dead_counts_once_its_island_is_energised(closed):
    """The capacitor at the end of the line lifts its bus to 1/(1 − 0.1·0.8) per unit."""
    case = with_rows(
        ring(branch={(3, 5): 0}),
        bus=[[50, 2, 10, 0, 0, 0, 1, 1, 0, 220, 1, 1.06, 0.94], [51, 1, 0, 0, 0, 80, 1, 1, 0, 220, 1, 1.06, 0.94]],
        gen=[[50, 10, 0, 200, -200, 1, 100, 0, 50, 0]],
        branch=[[51, 50, 0, 0.1, 0, 0, 0, 0, 0, 0, not closed, -360, 360]],
        gencost=[[2, 0, 0, 3, 0, 1, 0]],
    )
    grid = read_case(case)
    flows = AsOperated(grid)
    dead = switched(grid.scenario, "branch_on", closed)
    flows.solve(dead)
    operated = flows.solve(switched(dead, "gen_on", True))[0].operated
    found = [(each.limit, each.id, each.value) for each in operated.violations]
    assert operated.status == ("violated" if closed else "within_limits")
    assert found == ([("v_max", 51, pytest.approx(1 / 0.92))] if closed else [])
