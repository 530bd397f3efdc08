import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from gridverdict.stream.messages.events import MAX_EVENT_BYTES, decode_event, encode_event, peek
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.messages.times import format_time, parse_time

FULL = {
    "grid": "north",
    "time": "2020-07-20T00:05:00Z",
    "id": "scada-1",
    "total_p_mw": 300.5,
    "areas": [{"area": 1, "p_mw": 310.0}],
    "loads": [{"bus": 5, "p_mw": 55.2, "q_mvar": 11.3}, {"bus": 7, "p_mw": 90.0}],
    "generators": [{"gen": 3, "p_max_mw": 40.0, "in_service": True}],
    "branches": [{"branch": 7, "rate_mva": 190.0, "in_service": False}],
    "meta": {"shift": ["b", 2]},
}
GRID = read_case("case9")
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=400)


def event(rest):
    return b'{"time": 1, %s}' % rest


def test_event_survives_decoding_and_encoding():
    assert json.loads(encode_event(decode_event(b"\xef\xbb\xbf" + json.dumps(FULL).encode()))) == FULL


@pytest.mark.parametrize(
    "time",
    [
        "2020-07-20T00:05:00Z",
        "2020-07-20t00:05:00z",
        "2020-07-20T05:35:00+05:30",
        "2020-07-20 00:05:00",
        "2020-07-20T00:05:00.000000001Z",
        1595203500,
        1595203500000,
        "1595203500",
    ],
)
def test_spellings_of_a_time_agree(time):
    assert format_time(parse_time(time)) == "2020-07-20T00:05:00Z"


def test_leap_second_keeps_its_place_in_order():
    assert parse_time("2016-12-31T23:59:59Z") < parse_time("2016-12-31T23:59:60Z") < parse_time("2017-01-01T00:00:00Z")


BAD = [
    (None, "empty", "null"),
    (b" \n", "empty", "blank"),
    (b"null", "empty", "null"),
    (event(b'"loads": []'), "empty", "no update"),
    (b'{"time": 1, "total_p_mw": 3', "malformed", "broken JSON at character 28"),
    (event(b'"id": "\xff"'), "malformed", "not UTF-8"),
    (b"[1]", "wrong_type", "the event must be an object"),
    (event(b'"loads": [{"bus": 5, "p_mw": NaN}]'), "not_finite", "loads[0].p_mw (bus 5) is NaN"),
    (event(b'"total_p_mw": -Infinity'), "not_finite", "total_p_mw is infinite"),
    (event(b'"areas": [{"area": 2, "p_mw": 1e999}]'), "not_finite", "areas[0].p_mw (area 2) is infinite"),
    (event(b'"loads": [{"bus": 5, "p_mw": "9"}]'), "wrong_type", 'loads[0].p_mw (bus 5) must be a number, not "9"'),
    (event(b'"loads": [{"bus": true, "p_mw": 9}]'), "wrong_type", "must be a whole number or text, not true"),
    (event(b'"laods": []'), "unknown_field", "no field 'laods'; did you mean 'loads'?"),
    (event(b'"loads": [{"bus": 5, "P": 1}]'), "unknown_field", "(bus 5) has no field 'P'; did you mean 'p_mw'?"),
    (event(b'"generators": [{"gen": 1, "pmax_mw": 1}]'), "unknown_field", "did you mean 'p_max_mw'?"),
    (event(b'"\\u001b[2J": 1'), "unknown_field", "no field '\\x1b[2J'"),
    (b'{"total_p_mw": 1}', "missing_field", "the event lacks time"),
    (event(b'"areas": [{"area": 1}]'), "missing_field", "areas[0] (area 1) lacks p_mw"),
    (b'{"time": "noon", "total_p_mw": 1}', "bad_time", "'noon'"),
    (b'{"time": 1595203500000000, "total_p_mw": 1}', "bad_time", "epoch milliseconds"),
    (b'{"time": "9999-12-31T23:59:59-10:00", "total_p_mw": 1}', "bad_time", "9999"),
    (event(b'"total_p_mw": 1' + b" " * MAX_EVENT_BYTES), "too_large", "8,388,608 bytes"),
    (event(b'"total_p_mw": 1, "id": "%s"' % (b"x" * 257)), "too_large", "id is longer"),
    (event(b'"total_p_mw": 1, "meta": {"a": "%s"}' % (b"x" * 2**14)), "too_large", "meta is larger"),
    (event(b'"total_p_mw": 1, "meta": {"a": %s}' % (b"[" * 15 + b"]" * 15)), "too_deep", "meta is nested"),
    (event(b'"total_p_mw": 1, "meta": {"a": %s}' % (b"[" * 10**5 + b"]" * 10**5)), "too_deep", "16 deep"),
]


@pytest.mark.parametrize(("payload", "reason", "words"), BAD, ids=[words for _, _, words in BAD])
def test_bad_payload_is_rejected_with_its_cause(payload, reason, words):
    with pytest.raises(RejectedEvent) as caught:
        decode_event(payload)
    assert caught.value.reason == reason
    assert words in caught.value.detail
    assert json.loads(encode(Rejection.of(caught.value, "here", payload)))["reason"] in REASONS


def test_grid_comes_from_the_payload_before_the_key():
    assert peek(b'{"grid": "a", "id": 7, "typo": 1}', b"b") == ("a", "7")
    assert peek(b'{"time": 1}', b"b") == ("b", None)
    assert peek(b"{", None) == (None, None)


def gives_an_event_or_a_rejection(payload):
    try:
        decoded = decode_event(payload)
        assert decode_event(encode_event(decoded)) == decoded
        state = GridState(GRID)
        state.apply(decoded, 0.0)
        assert abs(state.scenario.p_load).max() < 1e6
        assert (state.scenario.limits.p_min <= state.scenario.limits.p_max).all()
    except RejectedEvent as error:
        assert error.reason in REASONS
        assert error.detail.isprintable()
        assert json.loads(encode(Rejection.of(error, "here", payload, b"\xff")))["payload_bytes"] == len(payload)


@SEEDED
@given(st.binary())
def test_any_bytes_give_an_event_or_a_rejection(payload):
    gives_an_event_or_a_rejection(payload)


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 340), st.integers(0, 6), st.binary(max_size=3)), min_size=1, max_size=3))
def test_damaged_event_gives_an_event_or_a_rejection(edits):
    payload = json.dumps(FULL).encode()
    for start, length, new in edits:
        payload = payload[:start] + new + payload[start + length :]
    gives_an_event_or_a_rejection(payload)


NAMES = st.sampled_from(sorted({*FULL, "bus", "gen", "area", "branch", "p_mw", "p_min_mw", "in_service", "x`", ""}))
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=4,
)


@SEEDED
@given(st.sampled_from([None, "areas", "loads", "generators", "branches"]), st.integers(0, 8), VALUES)
def test_any_value_in_any_field_gives_an_event_or_a_rejection(table, place, value):
    document = json.loads(json.dumps(FULL))
    target = document[table][0] if table else document
    target[list(target)[place % len(target)]] = value
    gives_an_event_or_a_rejection(json.dumps(document).encode())


def test_whole_numbers_written_with_a_point_name_elements():
    spelt = event(b'"id": 7.0, "loads": [{"bus": 5.0, "p_mw": 9}], "branches": [{"branch": 3e0, "rate_mva": 1}]')
    clean = event(b'"id": 7, "loads": [{"bus": 5, "p_mw": 9}], "branches": [{"branch": 3, "rate_mva": 1}]')
    assert encode_event(decode_event(spelt)) == encode_event(decode_event(clean))
    with pytest.raises(RejectedEvent, match=r"loads\[1\].bus must be a whole number or text, not 7.5"):
        decode_event(event(b'"loads": [{"bus": 5.0, "p_mw": 9}, {"bus": 7.5, "p_mw": 9}]'))


def test_field_name_that_looks_like_a_path_is_rejected_like_any_other():
    with pytest.raises(RejectedEvent):
        decode_event(json.dumps({"x` - at `$[" + "9" * 5000 + "]": 1}).encode())
