import pytest

from gridverdict.stream.messages import scans
from gridverdict.stream.messages.scans import ScanWindow


def grouped(times, seconds):
    window = ScanWindow(seconds)
    groups = [[]]
    for time in times:
        if window.closes_at(time):
            window.close()
            groups.append([])
        window.add(time)
        groups[-1].append(time)
    return groups


@pytest.mark.parametrize(
    ("seconds", "groups"),
    [
        (10, [[9], [10, 19.999], [20], [55]]),
        (None, [[1], [1], [0]]),
        (0.1, [[0.2, 0.29], [0.3]]),
        (10, [[21, 5, 22, 6, 23], [30]]),
        (10, [[1], [300, 2, 3], [11, 12], [21]]),
    ],
    ids=["from the epoch", "off", "no rounding", "late events join", "one stamp far ahead"],
)
def test_events_fall_into_windows(seconds, groups):
    assert grouped([time for group in groups for time in group], seconds) == groups


def test_stuck_clock_cannot_hold_a_window_open_for_ever(monkeypatch):
    monkeypatch.setattr(scans, "MOST_EVENTS", 3)
    assert grouped([1] * 4, 10) == [[1, 1, 1], [1]]
