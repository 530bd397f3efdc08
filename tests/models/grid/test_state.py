"""What an event means. Expected values are worked by hand from case9: loads of 90, 100 and 125 MW at buses 5, 7, 9."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from gridverdict.stream.messages.faults import REASONS
from tests.support.states import apply


def two_area_grid():
    """Buses 7 and 9 are area 2, bus 4 (area 3) has reactive load alone, and bus 10 is isolated."""
    case = case9()
    case["bus"] = np.vstack([case["bus"], case["bus"][3]])
    case["bus"][9, :2] = 10, 4
    case["bus"][[6, 8], 6] = 2
    case["bus"][3, [3, 6]] = 8, 3
    return read_case(case)


GRID = two_area_grid()


@pytest.fixture
def state():
    return GridState(GRID)


def loads(state, *buses):
    scenario = state.scenario
    return [pytest.approx((100 * scenario.p_load[bus - 1], 100 * scenario.q_load[bus - 1])) for bus in buses]


def contents(state):
    return {name: array.tolist() for name, array in state.export().items()}


def test_total_scales_the_files_loads_and_not_the_latest(state):
    apply(state, loads=[{"bus": 5, "p_mw": 1}])
    apply(state, total_p_mw=630)
    assert loads(state, 4, 5, 7, 9) == [(0, 16), (180, 60), (200, 70), (250, 100)]


def test_total_then_areas_then_loads(state):
    apply(state, loads=[{"bus": 9, "p_mw": 5, "q_mvar": 1}], areas=[{"area": 2, "p_mw": 112.5}], total_p_mw=630)
    assert loads(state, 5, 7, 9) == [(180, 60), (50, 17.5), (5, 1)]


def test_load_without_q_keeps_the_files_ratio_or_its_q(state):
    apply(state, loads=[{"bus": 5, "p_mw": 10, "q_mvar": 99}, {"bus": 4, "p_mw": 1, "q_mvar": 99}])
    apply(state, loads=[{"bus": 5, "p_mw": 45}, {"bus": 4, "p_mw": 20}])
    assert loads(state, 4, 5, 7) == [(20, 8), (45, 15), (100, 35)]


def test_loads_of_one_event_may_give_different_fields(state):
    apply(state, loads=[{"bus": 5, "p_mw": 45}, {"bus": 7, "p_mw": 1, "q_mvar": 2}, {"bus": 9, "q_mvar": 3}])
    assert loads(state, 5, 7, 9) == [(45, 15), (1, 2), (125, 3)]


def test_load_with_q_alone_keeps_its_p(state):
    apply(state, loads=[{"bus": 5, "p_mw": 45}])
    apply(state, loads=[{"bus": 5, "q_mvar": -3}])
    assert loads(state, 5) == [(45, -3)]


def test_generators_and_branches_are_rows_from_one_and_a_zero_rating_is_unlimited(state):
    apply(
        state,
        generators=[{"gen": 3, "p_max_mw": 40, "q_min_mvar": -5}, {"gen": 1, "in_service": False}],
        branches=[{"branch": 1, "rate_mva": 0}, {"branch": 9, "rate_mva": 190, "in_service": False}],
    )
    limits = state.scenario.limits
    assert limits.p_max.tolist() == [2.5, 3.0, 0.4]
    assert limits.q_min.tolist() == [-3.0, -3.0, -0.05]
    assert limits.gen_on.tolist() == [False, True, True]
    assert limits.rate[[0, 1, 8]].tolist() == [np.inf, 2.5, 1.9]
    assert limits.branch_on.tolist() == [True] * 8 + [False]


def test_late_event_changes_only_values_with_no_newer_reading(state):
    apply(state, 200, loads=[{"bus": 7, "p_mw": 20}], generators=[{"gen": 1, "p_max_mw": 99}])
    apply(state, 100, total_p_mw=630, generators=[{"gen": 1, "p_max_mw": 50, "p_min_mw": 5}])
    assert loads(state, 5, 7, 9) == [(180, 60), (20, 7), (250, 100)]
    assert (state.scenario.limits.p_min[0], state.scenario.limits.p_max[0]) == (0.05, 0.99)


def test_reading_that_repeats_a_value_still_shields_it_from_late_ones(state):
    apply(state, 200, branches=[{"branch": 2, "in_service": True}])
    apply(state, 100, branches=[{"branch": 2, "in_service": False}])
    assert state.scenario.limits.branch_on[1]


def test_what_an_event_leaves_alone_keeps_its_identity(state):
    own = GRID.scenario
    apply(state, total_p_mw=300, generators=[{"gen": 1, "in_service": True, "p_max_mw": 250}])
    first = state.scenario
    assert first.limits is own.limits
    apply(state, total_p_mw=300)
    assert state.scenario is first
    apply(state, branches=[{"branch": 1, "rate_mva": 10, "in_service": True}])
    assert state.scenario.p_load is first.p_load
    assert state.scenario.limits.branch_on is own.limits.branch_on
    assert (own.limits.rate[0], own.p_load[4]) == (2.5, 0.9)


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"loads": [{"bus": 99, "p_mw": 1}]}, "unknown_bus", "no bus 99"),
        ({"loads": [{"bus": 10**30, "p_mw": 1}]}, "unknown_bus", "no bus 1000"),
        ({"areas": [{"area": 7, "p_mw": 1}]}, "unknown_area", "no area 7; it has 1, 2, 3"),
        ({"generators": [{"gen": 0, "p_max_mw": 1}]}, "unknown_row", "no gen 0; its rows are 1 to 3"),
        ({"branches": [{"branch": 10, "rate_mva": 1}]}, "unknown_row", "no branch 10"),
        ({"loads": [{"bus": 5, "p_mw": 1}] * 2}, "duplicate", "bus 5 is given twice"),
        ({"areas": [{"area": 1, "p_mw": 1}] * 2}, "duplicate", "area 1"),
        ({"branches": [{"branch": 2, "rate_mva": 1}] * 2}, "duplicate", "branch 2"),
        ({"generators": [{"gen": 2, "p_max_mw": 6}]}, "min_above_max", "gen 2 at bus 2: p_min 10 MW is above p_max 6"),
        ({"generators": [{"gen": 2, "q_min_mvar": 2, "q_max_mvar": 1}]}, "min_above_max", "q_min 2 MVAr"),
        ({"loads": [{"bus": 7, "p_mw": 1}, {"bus": 5, "p_mw": 90e3}]}, "out_of_range", "p_mw of bus 5 is 90000"),
        ({"loads": [{"bus": 5, "p_mw": 1, "q_mvar": -1e300}]}, "out_of_range", "q_mvar of bus 5"),
        ({"loads": [{"bus": 5, "p_mw": 1e9}, {"bus": 7, "q_mvar": 1}]}, "out_of_range", "p_mw of bus 5"),
        ({"total_p_mw": 315e6}, "out_of_range", "total_p_mw is 3.15e+08"),
        ({"generators": [{"gen": 1, "p_max_mw": 1e12}]}, "out_of_range", "p_max_mw of gen 1"),
        ({"branches": [{"branch": 3, "rate_mva": -1}]}, "out_of_range", "branch 3 is negative"),
        ({"areas": [{"area": 3, "p_mw": 5}]}, "out_of_range", "no load there to scale"),
        ({"loads": [{"bus": 10, "p_mw": 5}]}, "out_of_range", "bus 10 is out of service"),
        ({"loads": [{"bus": 5, "p_mw": None}]}, "missing_field", "bus 5 has neither"),
        ({"generators": [{"gen": 1}]}, "missing_field", "gen 1 has none of p_min_mw"),
    ],
)
def test_bad_event_is_rejected_whole_and_names_its_fault(state, fields, reason, words):
    apply(state, 50, total_p_mw=300)
    before = contents(state)
    scenario = state.scenario
    with pytest.raises(RejectedEvent) as caught:
        apply(state, **{"total_p_mw": 400, **fields})
    assert caught.value.reason == reason
    assert reason in REASONS
    assert words in caught.value.detail
    assert (contents(state), state.scenario, state.time) == (before, scenario, 50)


def test_event_that_contradicts_itself_is_rejected_even_when_late(state):
    apply(state, 200, generators=[{"gen": 1, "p_min_mw": 0, "p_max_mw": 99}])
    with pytest.raises(RejectedEvent, match="p_min 80 MW is above p_max 60 MW"):
        apply(state, 100, generators=[{"gen": 1, "p_min_mw": 80, "p_max_mw": 60}])


def test_restored_state_keeps_values_and_their_times(state):
    apply(state, 200, loads=[{"bus": 7, "p_mw": 20}])
    saved = state.export()
    apply(state, 300, total_p_mw=1)
    restored = GridState(GRID)
    restored.restore(saved)
    apply(restored, 100, total_p_mw=630)
    assert loads(restored, 5, 7) == [(180, 60), (20, 7)]
    assert restored.scenario.limits is GRID.scenario.limits


def test_state_of_another_size_is_refused(state):
    apply(state, total_p_mw=300)
    with pytest.raises(InputError, match="10 values of p_load; the case has 14"):
        GridState(read_case("case14")).restore(state.export())


MEGAWATTS = st.floats(10, 500)
UPDATES = st.one_of(
    st.fixed_dictionaries({"total_p_mw": MEGAWATTS}),
    st.builds(lambda area, p: {"areas": [{"area": area, "p_mw": p}]}, st.integers(1, 2), MEGAWATTS),
    st.builds(lambda bus, p: {"loads": [{"bus": bus, "p_mw": p}]}, st.integers(4, 9), MEGAWATTS),
    st.builds(lambda bus, q: {"loads": [{"bus": bus, "q_mvar": q}]}, st.integers(4, 9), MEGAWATTS),
    st.builds(lambda gen, p: {"generators": [{"gen": gen, "p_max_mw": p}]}, st.integers(1, 3), MEGAWATTS),
    st.builds(lambda on: {"branches": [{"branch": 2, "in_service": on}]}, st.booleans()),
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(UPDATES, min_size=1, max_size=8), st.randoms(use_true_random=False))
def test_order_of_arrival_and_redelivery_do_not_change_the_final_state(updates, random):
    timed = list(enumerate(updates))
    in_order = GridState(GRID)
    shuffled = GridState(GRID)
    for time, fields in timed:
        apply(in_order, time, **fields)
    for time, fields in random.sample(timed * 2, 2 * len(timed)):
        apply(shuffled, time, **fields)
    assert contents(shuffled) == contents(in_order)
