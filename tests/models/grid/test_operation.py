"""Outputs, set-points, names and single loads in events. Expected values are worked by hand from `named_grid`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from gridverdict.stream.messages.faults import REASONS
from tests.support.states import apply, named_grid

GRID = named_grid()


@pytest.fixture
def state():
    return GridState(GRID)


def load_at(state, bus):
    return pytest.approx((100 * state.scenario.p_load[bus - 1], 100 * state.scenario.q_load[bus - 1]))


def test_outputs_set_points_and_dc_flows_replace_only_their_own_rows(state):
    apply(
        state,
        generators=[{"gen": 3, "p_mw": 70, "ramp_mw_per_min": 2}, {"gen": 1, "vm_pu": 1.03, "startable": True}],
        dclines=[{"dcline": 1, "p_mw": -15, "in_service": False}],
    )
    dispatch = state.scenario.dispatch
    assert dispatch.p.tolist() == [0, 1.63, 0.7]
    assert dispatch.vm.tolist() == [1.03, 1, 1]
    assert dispatch.startable.tolist() == [True, False, False]
    assert dispatch.ramp.tolist() == [np.inf, np.inf, 0.02]
    assert (dispatch.dc_p.tolist(), state.scenario.limits.dcline_on.tolist()) == ([-0.15], [False])


def test_only_an_output_marks_the_dispatch_as_received_even_if_it_is_the_files(state):
    apply(state, generators=[{"gen": 2, "vm_pu": 1.02}], dclines=[{"dcline": 1, "p_mw": 5}])
    assert not state.scenario.dispatch.received
    apply(state, generators=[{"gen": 2, "p_mw": 100 * GRID.scenario.dispatch.p[1]}])
    assert state.scenario.dispatch.received
    restored = GridState(GRID)
    restored.restore(state.export())
    assert restored.scenario.dispatch.received
    assert restored.scenario.dispatch.vm.tolist() == [1, 1.02, 1]
    restored.restore({})
    assert not restored.scenario.dispatch.received


def test_outputs_and_loads_leave_each_other_and_the_limits_their_identity(state):
    apply(state, generators=[{"gen": 1, "p_mw": 50, "in_service": True}])
    first = state.scenario
    assert first.limits is GRID.scenario.limits
    assert first.p_load is GRID.scenario.p_load
    assert first.dispatch.vm is GRID.scenario.dispatch.vm
    apply(state, loads=[{"load": "mill", "p_mw": 1}])
    second = state.scenario
    assert second.dispatch is first.dispatch
    apply(state, loads=[{"load": "mill", "p_mw": 1}], generators=[{"gen": 1, "p_mw": 50}])
    assert state.scenario is second


def test_number_key_and_unique_name_mean_the_same_element():
    states = []
    for bus, gen, branch in ((5, 2, 3), ("5", "2:1", "5:6:1"), ("TOWN", "Dam", "Ridge line")):
        states.append(GridState(GRID))
        apply(
            states[-1],
            loads=[{"bus": bus, "p_mw": 45}],
            generators=[{"gen": gen, "p_mw": 9}],
            branches=[{"branch": branch, "in_service": False}],
        )
    for each in states:
        assert load_at(each, 5) == (45, 15)
        assert (each.scenario.dispatch.p[1], each.scenario.limits.branch_on[2]) == (0.09, False)


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"generators": [{"gen": "Gas", "p_mw": 1}]}, "ambiguous_name", "2 elements; give one of their keys: '1:1'"),
        ({"generators": [{"gen": "2", "p_mw": 1}]}, "unknown_row", "without quotes"),
        ({"generators": [{"gen": 2, "p_mw": 1}, {"gen": "Dam", "vm_pu": 1}]}, "duplicate", "gen 2 is given twice"),
        ({"generators": [{"gen": 1, "p_mw": 163_000}]}, "out_of_range", "p_mw of gen 1 is 163000"),
        ({"generators": [{"gen": 1, "p_mw": 1}, {"gen": "Dam", "vm_pu": 345}]}, "out_of_range", "gen 'Dam' is 345"),
        ({"generators": [{"gen": 1, "ramp_mw_per_min": -1}]}, "out_of_range", "is negative"),
        ({"generators": [{"gen": 1, "p_mw": 1}, {"gen": 2}]}, "missing_field", "gen 2 has none of"),
        ({"dclines": [{"dcline": 2, "p_mw": 1}]}, "unknown_row", "no dcline 2; its rows are 1 to 1"),
        ({"loads": [{"bus": "town", "p_mw": 1}]}, "unknown_bus", "did you mean 'TOWN'?"),
        ({"loads": [{"load": "farm", "p_mw": 1}]}, "unknown_row", "no load 'farm'"),
        ({"loads": [{"load": "mill", "bus": 7, "p_mw": 1}]}, "unknown_row", "load 'mill' is not at bus 7"),
        ({"loads": [{"load": "mill", "p_mw": 1}] * 2}, "duplicate", "load 'mill' is given twice"),
        ({"loads": [{"bus": 5, "p_mw": 1}, {"p_mw": 1}]}, "missing_field", "loads[1] lacks bus or load"),
    ],
)
def test_bad_address_or_value_is_rejected_whole(state, fields, reason, words):
    with pytest.raises(RejectedEvent) as caught:
        apply(state, total_p_mw=400, **fields)
    assert (caught.value.reason, reason in REASONS) == (reason, True)
    assert words in caught.value.detail
    assert state.scenario is GRID.scenario


def test_inner_parts_of_a_branch_with_no_impedance_cannot_be_addressed():
    case = case9()
    case["branch"][0, 2:5] = 0
    grid = read_case(case)
    assert (len(grid.buses.number), len(grid.branches.r)) == (10, 10)
    for fields in (
        {"loads": [{"bus": int(grid.buses.number[9]), "p_mw": 1}]},
        {"branches": [{"branch": 10, "in_service": False}]},
        {"branches": [{"branch": grid.labels["branch"].keys[9], "in_service": False}]},
    ):
        with pytest.raises(RejectedEvent, match="the case has no"):
            apply(GridState(grid), **fields)


def test_single_load_replaces_its_share_of_its_bus(state):
    apply(state, 1, loads=[{"load": "mill", "p_mw": 10}])
    assert load_at(state, 5) == (10 + 30, 4 + 6)
    apply(state, 2, total_p_mw=630)
    assert load_at(state, 5) == (180, 60)
    apply(state, 3, loads=[{"load": "homes", "bus": "TOWN", "p_mw": 5, "q_mvar": 2}])
    assert load_at(state, 5) == (120 + 5, 48 + 2)


def test_bus_whose_loads_are_all_read_has_exactly_their_sum_and_its_unlisted_infeed(state):
    apply(state, total_p_mw=77.7, loads=[{"load": name, "p_mw": 0} for name in ("mill", "homes", "works")])
    assert state.scenario.p_load[4] == 0
    assert 100 * state.scenario.p_load[6] == pytest.approx(-20)


def test_in_one_event_a_single_load_comes_after_its_bus_and_otherwise_the_later_arrival_wins(state):
    apply(state, loads=[{"load": "mill", "p_mw": 10}, {"bus": 5, "p_mw": 45}])
    assert 100 * state.scenario.p_load[4] == pytest.approx(10 + 15)
    apply(state, loads=[{"bus": 5, "p_mw": 45}])
    assert load_at(state, 5) == (45, 15)


def test_single_load_outlasts_a_restart_after_only_its_q_was_superseded(state):
    apply(state, 1, loads=[{"load": "mill", "p_mw": 10}])
    apply(state, 2, loads=[{"bus": 5, "q_mvar": 7}])
    state.restore(state.export())
    apply(state, 3, loads=[{"bus": 9, "p_mw": 1}])
    assert load_at(state, 5) == (40, 7)
    apply(state, 4, total_p_mw=630)
    assert load_at(state, 5) == (180, 60)


def test_ignored_counts_the_values_that_the_event_gave(state):
    assert apply(state, 200, loads=[{"bus": 7, "p_mw": 1}, {"load": "mill", "p_mw": 1}]) == 0
    assert apply(state, 100, loads=[{"bus": 7, "p_mw": 2}, {"bus": 9, "p_mw": 2}]) == 1
    assert apply(state, 100, loads=[{"bus": 7, "p_mw": 2, "q_mvar": 2}, {"bus": 9, "p_mw": 2}]) == 2
    assert apply(state, 100, total_p_mw=300, generators=[{"gen": 1, "p_mw": 1}]) == 1
    assert apply(state, 150, loads=[{"load": "works", "p_mw": 2}, {"load": "homes", "p_mw": 2}]) == 1
    assert apply(state, 160, loads=[{"bus": 5, "p_mw": 90}]) == 1
    assert 100 * state.scenario.p_load[[4, 6]] == pytest.approx([1 + 30, 1])


def test_freshness_counts_only_load_buses(state):
    assert state.freshness(900) == (None, 0, 3)
    apply(state, 100, loads=[{"bus": 7, "p_mw": 1}, {"bus": 9, "q_mvar": 1}, {"bus": 4, "p_mw": 0}])
    assert state.freshness(900) == (100, 0, 2)
    apply(state, 1000, loads=[{"bus": 9, "p_mw": 1}, {"load": "mill", "p_mw": 1}, {"bus": 6, "p_mw": 3}])
    assert state.freshness(900) == (100, 0, 1)
    apply(state, 1001, loads=[{"load": "homes", "p_mw": 1}])
    assert state.freshness(900) == (100, 1, 0)
    apply(state, 2000, generators=[{"gen": 1, "p_mw": 1}])
    assert state.freshness(900) == (100, 4, 0)
    apply(state, 2000, total_p_mw=300)
    assert state.freshness(0) == (2000, 0, 0)


def test_feed_of_every_load_bus_is_fresh_until_another_bus_is_given_a_load(state):
    usual = [{"bus": bus, "p_mw": 10} for bus in (5, 7, 9)]
    for time in (1, 2):
        apply(state, time, loads=usual)
        assert state.freshness(0) == (time, 0, 0)
    apply(state, 3, loads=[{"bus": 6, "p_mw": 1}])
    assert state.freshness(0) == (2, 3, 0)
    apply(state, 4, loads=usual)
    assert state.freshness(0) == (3, 1, 0)


MEGAWATTS = st.floats(1, 200)
UPDATES = st.one_of(
    st.fixed_dictionaries({"total_p_mw": MEGAWATTS}),
    st.builds(
        lambda where, field, value: {"loads": [where | {field: value}]},
        st.sampled_from([{"bus": 5}, {"bus": 7}, {"load": "mill"}, {"load": "homes"}, {"load": "works"}]),
        st.sampled_from(["p_mw", "q_mvar"]),
        MEGAWATTS,
    ),
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(UPDATES, min_size=1, max_size=8), st.randoms(use_true_random=False))
def test_arrival_order_redelivery_and_restarts_do_not_change_the_loads(updates, random):
    timed = list(enumerate(updates))
    in_order = GridState(GRID)
    shuffled = GridState(GRID)
    for time, fields in timed:
        apply(in_order, time, **fields)
    for time, fields in random.sample(timed * 2, 2 * len(timed)):
        apply(shuffled, time, **fields)
        if random.random() < 0.3:
            shuffled.restore(shuffled.export())
    assert shuffled.scenario.p_load.tolist() == in_order.scenario.p_load.tolist()
    assert shuffled.scenario.q_load.tolist() == in_order.scenario.q_load.tolist()
    assert shuffled.freshness(3) == in_order.freshness(3)
