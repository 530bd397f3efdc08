from datetime import datetime

import msgspec
import numpy as np
import pytest
from pypower.api import case9

import gridverdict


def test_solve_takes_a_pypower_dict_and_gives_plain_values():
    assert msgspec.to_builtins(gridverdict.solve(case9()))["cost"] == pytest.approx(5296.69, rel=1e-3)


def test_replay_takes_numpy_numbers_and_local_datetimes_and_rejects_nan():
    events = [
        {"time": datetime(2020, 7, 20, 12), "loads": [{"bus": np.int64(5), "p_mw": np.float32(95)}]},
        {"time": 1, "loads": [{"bus": 5, "p_mw": 90, "q_mvar": np.nan}]},
        {"time": 1, "total_p_mw": {1}},
    ]
    verdict, *rejections = gridverdict.replay("case9", events, timezone="Europe/Prague", headroom=False)
    assert (verdict.time, verdict.load_mw) == ("2020-07-20T10:00:00Z", pytest.approx(320))
    assert [each.reason for each in rejections] == ["not_finite", "malformed"]


def test_replay_takes_an_event_only_when_its_answer_is_asked_for():
    events = iter([{"time": step, "total_p_mw": 315} for step in range(3)])
    assert next(gridverdict.replay("case9", events, headroom=False)).event_id == "event-1"
    assert len(list(events)) == 2


@pytest.mark.parametrize(
    ("events", "options", "words"),
    [
        ([], {"norm": "L3"}, "norm must be one of"),
        ([], {"policy": {"rte": {}}}, "did you mean 'rate'"),
        ([], {"timezone": "Mars"}, "no time zone"),
        ("nowhere.csv", {}, "cannot read nowhere.csv"),
        ({"time": 1, "total_p_mw": 1}, {}, "put a single event in a list"),
    ],
)
def test_mistake_raises_at_the_call(events, options, words):
    with pytest.raises(gridverdict.InputError, match=words):
        gridverdict.replay("case9", events, **options)
