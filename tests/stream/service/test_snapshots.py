import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.readers.case import read_case
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.state.changelog import Snapshots
from gridverdict.stream.service.state.snapshot import Snapshot, pack, unpack

# Written by the service, after: bus 7 at 10 MW and branch 5 out at 1600000010, then bus 9 at 20 MW at 1600000011.
VERSION_1 = Path(__file__).parents[2] / "released" / "snapshot-v1.msgpack"


def snapshot(events, case="x", born=1):
    return Snapshot(case=case, born=born, events=events, home=0, arrays=bytes([events]) * 250)


def reading(records=()):
    saved = Snapshots("group", ["a"], Metrics({"a": "x"}))
    for key, value in records:
        saved.read(key, value)
    return saved


def write(writer, each):
    slot, records = writer.records("a", each, part_bytes=100)
    writer.note("a", slot, each)
    return records


def compacted(records):
    return [(key, value) for at, (key, value) in enumerate(records) if key not in dict(records[at + 1 :])]


def test_version_1_snapshot_still_restores_a_grid():
    saved = reading([(b"group/a/0/0", VERSION_1.read_bytes())]).latest["a"]
    grid = read_case("case14")
    assert saved.case == fingerprint(grid), "a new fingerprint would make every stored snapshot one of another case"
    assert (saved.positions[0].offset, saved.status.verdict) == (1, "feasible")

    engine = Engine("a", grid, Options(headroom=False))
    engine.restore(unpack(saved.arrays))
    engine.apply(
        json.dumps({"time": 1600000005, "loads": [{"bus": 7, "p_mw": 99}, {"bus": 8, "p_mw": 1}]}).encode(), ""
    )
    verdict = engine.judge()
    assert (verdict.verdict, verdict.load_mw) == ("feasible", pytest.approx(259 + 10 - 9.5 + 1))
    assert np.flatnonzero(~engine.state.scenario.limits.branch_on).tolist() == [4]


def test_arrays_come_back_exactly():
    arrays = {"a": np.array([[0.1, -np.inf]]).T, "b": np.array([True]), "c": np.empty(0, np.int32), "d": np.array(1j)}
    back = unpack(pack(arrays))
    for name, array in arrays.items():
        np.testing.assert_array_equal(back[name], array, strict=True)


def test_write_that_is_cut_short_leaves_the_last_snapshot_even_after_compaction():
    writer = reading()
    log = write(writer, snapshot(1)) + write(writer, snapshot(2))
    last = write(writer, snapshot(3))
    assert len(last) > 2
    for cut in range(len(last)):
        assert reading(compacted(log + last[:cut])).latest["a"] == snapshot(2)
    assert reading(compacted(log + last)).latest["a"] == snapshot(3)


def test_late_write_of_a_former_owner_is_ignored_and_written_over():
    saved = reading(write(reading(), snapshot(5)))
    assert not saved.lacks("a", snapshot(5))
    for key, value in write(reading(), snapshot(3)):
        saved.read(key, value)
    assert saved.latest["a"] == snapshot(5)
    assert saved.lacks("a", snapshot(5))


def test_snapshot_of_a_new_case_replaces_an_older_longer_line():
    writer = reading()
    log = write(writer, snapshot(9)) + write(writer, snapshot(1, case="y", born=2))
    assert reading(log).latest["a"].case == "y"


def test_other_groups_and_grids_are_left_alone():
    (_, value), *_ = reading().records("a", snapshot(1), 10_000)[1]
    assert not reading([(b"other/a/0/0", value), (b"group/b/0/0", value), (None, value), (b"group/a/0/0", None)]).latest


def test_newer_format_stops_the_service_instead_of_losing_state():
    saved = reading([(b"group/a/0/0", msgspec.msgpack.encode({"version": 2, "anything": []}))])
    with pytest.raises(InputError, match="format 2"):
        saved.refuse_newer_formats()


def test_unreadable_snapshot_is_reported(caplog):
    assert not reading([(b"group/a/0/0", b"junk")]).latest
    assert "cannot be read" in caplog.text
