"""Readings put back on an edited case9."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9

from gridverdict.models.grid.labels import Labels
from gridverdict.models.grid.network import Loads
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from tests.support.states import apply, named_grid

READINGS = {
    "loads": [{"bus": 5, "p_mw": 45}],
    "generators": [{"gen": 2, "p_max_mw": 120}],
    "branches": [{"branch": 3, "in_service": False}],
}


def saved(case=None, version=2, **fields):
    state = GridState(read_case(case or case9()))
    apply(state, 100, **(fields or READINGS))
    arrays = state.export()
    if version == 1:  # whole arrays with a time for each value, and nothing else
        return {name: each for name, each in arrays.items() if not name.endswith(("_identity", "base_mva"))}
    return arrays


def carried(case, arrays):
    state = GridState(read_case(case))
    return state, state.restore(arrays, edited=True)


def with_twin_unit():
    """Gen 4 stands beside gen 3, and is smaller."""
    case = case9()
    case["gen"] = case["gen"][[0, 1, 2, 2]]
    case["gencost"] = case["gencost"][[0, 1, 2, 2]]
    case["gen"][3, 8] = 50
    return case


@pytest.mark.parametrize("version", [1, 2])
def test_readings_and_their_times_survive_edits_and_unread_values_follow_the_file(version):
    case = case9()
    case["gencost"][0, 5] = 7
    case["bus"][6, 2] = 111
    case["gen"][[1, 2], 8] = 333, 222
    state, lost = carried(case, saved(version=version))
    assert lost == []
    apply(state, 50, loads=[{"bus": 5, "p_mw": 1}])
    assert state.scenario.p_load[[4, 6]].tolist() == [0.45, 1.11]
    assert state.scenario.limits.p_max.tolist() == [2.5, 1.2, 2.22]
    assert np.flatnonzero(~state.scenario.limits.branch_on).tolist() == [2]


def test_readings_follow_their_keys_to_other_rows_and_another_base():
    case = case9()
    for table in ("bus", "gen", "gencost", "branch"):
        case[table] = np.roll(case[table], 1, axis=0)
    case["branch"] = np.vstack([[5, 7, *case["branch"][2, 2:]], case["branch"]])
    case["baseMVA"] = 1000
    state, lost = carried(case, saved())
    assert lost == []
    assert state.scenario.p_load[5] == pytest.approx(0.045)
    assert state.scenario.limits.p_max == pytest.approx([0.27, 0.25, 0.12])
    assert np.flatnonzero(~state.scenario.limits.branch_on).tolist() == [4]


def test_removed_element_is_no_loss_but_one_that_may_be_renamed_is():
    case = case9()
    case["branch"] = np.delete(case["branch"], 2, axis=0)
    assert carried(case, saved())[1] == []
    case = case9()
    case["branch"][2, 1] = 7
    state, lost = carried(case, saved())
    assert lost == ["readings of 1 branch could not be matched to the edited case"]
    assert state.scenario.limits.branch_on.all()


@pytest.mark.parametrize("rows", [[0, 1, 3, 2], [0, 1, 3]], ids=["swapped", "first removed"])
def test_outage_is_not_given_to_a_neighbour_that_took_its_key(rows):
    arrays = saved(with_twin_unit(), generators=[{"gen": 3, "in_service": False}])
    case = with_twin_unit()
    case["gen"] = case["gen"][rows]
    case["gencost"] = case["gencost"][rows]
    state, lost = carried(case, arrays)
    assert lost == ["readings of 1 generator could not be matched to the edited case"]
    assert state.scenario.limits.gen_on.all()


def test_edit_of_one_of_two_units_at_a_bus_keeps_its_outage():
    case = with_twin_unit()
    case["gen"][2, 8] = 280
    state, lost = carried(case, saved(with_twin_unit(), generators=[{"gen": 3, "in_service": False}]))
    assert (lost, state.scenario.limits.gen_on.tolist()) == ([], [True, True, False, True])


def test_snapshot_with_no_keys_is_not_laid_on_rows_that_moved_or_went():
    case = case9()
    case["bus"] = case["bus"][::-1]
    case["branch"] = case["branch"][1:]
    state, lost = carried(case, saved(version=1))
    assert [phrase.split(" could not")[0] for phrase in lost] == ["readings of 1 bus", "readings of 1 branch"]
    assert state.freshness(900).never_read == 3
    assert state.scenario.limits.branch_on.all()
    assert state.scenario.limits.p_max[1] == 1.2


def test_snapshot_with_no_keys_is_laid_on_a_longer_table_with_a_doubt():
    case = case9()
    case["branch"] = case["branch"][[*range(9), 4]]
    state, lost = carried(case, saved(version=1))
    assert lost == ["readings of 1 branch were matched by row, and rows may have moved"]
    assert not state.scenario.limits.branch_on[2]


def test_snapshot_with_no_keys_shows_moved_buses_even_after_a_total():
    case = case9()
    case["bus"] = case["bus"][::-1]
    state, lost = carried(case, saved(version=1, total_p_mw=300))
    assert (len(lost), state.freshness(900).never_read) == (1, 3)


def test_snapshot_with_no_keys_is_in_doubt_where_a_read_unit_may_have_changed_places():
    case = case9()
    case["gen"] = case["gen"][[1, 0, 2]]
    assert carried(case, saved(version=1))[1] == [
        "readings of 1 generator were matched by row, and rows may have moved"
    ]


def test_reading_that_the_edit_contradicts_is_dropped_and_reported():
    case = case9()
    case["gen"][1, 9] = 150
    state, lost = carried(case, saved())
    assert lost == ["readings of p_min or p_max of 1 generator contradict the edited case"]
    assert state.scenario.limits.p_max[1] == 3


def test_bus_that_the_edit_isolates_keeps_no_load_and_no_branch():
    case = case9()
    case["bus"][4, 1] = 4
    arrays = saved(version=1, loads=[{"bus": 5, "p_mw": 45}], branches=[{"branch": 3, "in_service": True}])
    state, _ = carried(case, arrays)
    assert state.scenario.p_load[4] == read_case(case).scenario.p_load[4]
    assert not state.scenario.limits.branch_on[2]


def test_what_no_fingerprint_covers_follows_the_file_too():
    grid = named_grid()
    state = GridState(grid)
    apply(state, loads=[{"load": "homes", "p_mw": 5}], generators=[{"gen": 1, "p_mw": 40}])
    loads = Loads(grid.loads.bus[::-1], grid.loads.p[::-1], grid.loads.q[::-1])
    labels = {**grid.labels, "load": Labels(("works", "homes", "mill"), (None,) * 3)}
    dispatch = replace(grid.scenario.dispatch, p=np.array([1.0, 2.0, 0.5]))
    edited = GridState(replace(grid, loads=loads, labels=labels, scenario=replace(grid.scenario, dispatch=dispatch)))
    assert edited.restore(state.export()) == []
    assert edited.scenario.p_load[4] == pytest.approx(0.65)
    assert edited.scenario.dispatch.p.tolist() == [0.4, 2.0, 0.5]
