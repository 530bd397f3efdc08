"""What a partition's offsets and bookmark say about the snapshots."""

import pytest
from msgspec.structs import replace

from gridverdict.stream.service.state.bookmark import MAX_BYTES, Bookmark
from gridverdict.stream.service.state.history import Log, review
from gridverdict.stream.service.state.snapshot import NO_HOME, Position, Snapshot


def saved(offset, home=0, topic="id"):
    return Snapshot(case="x", born=1, events=offset + 1, home=home, positions={home: Position(offset, 1)}, topic=topic)


def marked(offsets, topic="id", holder=None, deaths=0):
    return Bookmark.decode(Bookmark.of(topic, offsets, holder, deaths).encode())


def losses(snapshots, committed=10, bookmark=None, start=0, end=50):
    return review(Log(0, "id", start, end, committed, bookmark), snapshots, "ab", "us").losses


def test_new_group_and_newly_added_grid_have_lost_nothing():
    assert losses({}, committed=None) == {}
    assert losses({"a": saved(9)}, bookmark=marked({"a": 9})) == {}


@pytest.mark.parametrize("snapshots", [{}, {"a": saved(4)}], ids=["missing", "older"])
def test_snapshot_that_the_bookmark_names_must_be_there(snapshots):
    assert losses(snapshots | {"b": saved(8)}, bookmark=marked({"a": 9, "b": 8})) == {"a": "snapshot_missing"}


def test_crash_between_saving_and_committing_is_no_loss():
    assert losses({"a": saved(30), "b": saved(31)}, bookmark=marked({"a": 9})) == {}


def test_commit_of_the_first_release_needs_some_snapshot():
    assert losses({"a": saved(3, topic=None)}) == {}
    assert losses({}) == dict.fromkeys("ab", "snapshot_missing")


def test_expiry_concerns_the_grids_that_may_have_had_events_there():
    bookmark = marked({"a": 9})
    assert losses({"a": saved(9), "b": saved(3, home=1)}, bookmark=bookmark, start=20) == {"a": "events_expired"}
    assert losses({"a": saved(19)}, bookmark=bookmark, start=20) == {"b": "events_expired"}
    assert losses({"a": saved(9)}, bookmark=bookmark, start=10) == {}


def test_offsets_that_were_moved_forward_are_a_loss_and_rewound_ones_are_not():
    assert losses({"a": saved(9)}, committed=40) == {"a": "events_skipped"}
    assert losses({"a": saved(9)}, committed=2) == {}


def test_grid_that_was_not_served_for_a_while_has_missed_its_events():
    assert losses({"a": saved(9), "b": saved(3)}, bookmark=marked({"a": 9})) == {"b": "events_skipped"}


def test_commit_for_an_earlier_topic_or_past_the_end_skips_no_event():
    assert review(Log(0, "id", 0, 50, 10, marked({}, topic="old")), {}, "a", "us").offset == 0
    truncated = review(Log(0, "id", 0, 5, 10, marked({"a": 9})), {"a": saved(9)}, "a", "us")
    assert (truncated.offset, truncated.losses) == (0, {"a": "topic_recreated"})


def test_snapshot_holds_no_event_of_another_topic():
    moved = saved(9).for_topic("new")
    assert (moved.home, moved.holds(0, 0, 0), moved.loss.cause) == (NO_HOME, False, "topic_recreated")
    assert saved(9).is_behind(moved)
    assert replace(saved(9), finished=True).for_topic("new").loss is None
    assert saved(9, topic=None).for_topic("new").holds(0, 9, 1)


def test_latest_event_is_only_for_a_group_with_no_past():
    assert review(Log(0, "id", 5, 50), {}, "a", "us", from_latest=True).offset == 50
    assert review(Log(0, "id", 5, 50), {"a": saved(9)}, "a", "us", from_latest=True).offset == 5


@pytest.mark.parametrize(("holder", "end", "deaths"), [("them", 50, 2), ("us", 50, 1), (None, 50, 0), ("them", 10, 0)])
def test_death_counts_only_for_another_process_that_left_an_event_waiting(holder, end, deaths):
    assert review(Log(0, "id", 0, end, 10, marked({}, holder=holder, deaths=1)), {}, "a", "us").deaths == deaths


def test_bookmark_of_very_many_grids_fits_the_brokers_limit_and_still_shows_a_lost_topic():
    bookmark = Bookmark.of("id", {f"grid{number}": 10**9 for number in range(1000)}, "us", 0)
    assert len(bookmark.encode()) <= MAX_BYTES
    assert losses({}, bookmark=Bookmark.decode(bookmark.encode())) == dict.fromkeys("ab", "snapshot_missing")


@pytest.mark.parametrize("text", [None, "", "reset by hand", "{}", '{"gridverdict": 2}'])
def test_metadata_of_others_is_no_bookmark(text):
    assert Bookmark.decode(text) is None
