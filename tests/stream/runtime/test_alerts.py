"""When the redispatch topic raises, updates and clears."""

import numpy as np
import pytest

from gridverdict.models.contract.verdict import Action, Operated, Redispatch, Slack, Verdict, Violation
from gridverdict.stream.runtime.alerts import MAX_VIOLATIONS, Alerter


def verdict(second=0, outcome="feasible", **fields):
    time = f"2020-01-01T00:{second // 60:02}:{second % 60:02}Z"
    return Verdict(time=time, verdict=outcome, path="fast", summary="", load_mw=1, slack=Slack("l1", 0, 0), **fields)


def short(second, mw, unit="MW"):
    return verdict(second, "infeasible", actions=[Action("p_max", 1, 100.0, 100.0 + mw, unit)])


def overloaded(total_mw, count=1):
    violations = [Violation("rate", row + 1, 110.0, 100.0, "MVA") for row in range(count)]
    return verdict(operated=Operated("violated", 1.0, violations), redispatch=Redispatch(total_mw, 0.0, [], []))


def alerts(verdicts, **settings):
    """With a restart after every verdict."""
    saved = {}
    for each in verdicts:
        alerter = Alerter(**settings)
        alerter.restore(saved)
        message = alerter.message(each)
        saved = alerter.snapshot()
        yield message and message.alert


def test_hovering_load_gives_one_all_clear():
    hovering = [short(second, 1) if second % 2 == 0 else verdict(second) for second in range(6)]
    sent = list(alerts([*hovering, verdict(64), verdict(65), verdict(66)], clear_after=60))
    assert sent == ["raised", None, "updated", None, "updated", None, None, "cleared", None]


def test_late_event_does_not_start_the_clock_in_the_past():
    assert list(alerts([short(100, 1), verdict(0), verdict(101)], clear_after=60)) == ["raised", None, None]


def test_small_trouble_raises_nothing_but_keeps_a_raised_alert_up():
    sent = alerts([short(0, 5), verdict(1), short(2, 6), short(3, 1), verdict(4)], alert_above=5)
    assert list(sent) == [None, None, "raised", "updated", "cleared"]
    assert list(alerts([overloaded(4), overloaded(6)], alert_above=5)) == [None, "raised"]


@pytest.mark.parametrize(
    "trouble", [verdict(outcome="undecided"), short(0, 0.01, "pu"), verdict(operated=Operated("unsolved"))]
)
def test_trouble_with_no_size_in_megawatts_is_above_any_threshold(trouble):
    assert list(alerts([trouble], alert_above=1e6)) == ["raised"]


def test_violation_as_operated_is_sent_with_its_summary_even_if_it_needs_no_megawatts():
    message = Alerter().message(overloaded(0.0, count=25))
    assert (message.verdict, message.alert, message.redispatch.total_mw) == ("feasible", "raised", 0.0)
    assert (len(message.operated.violations), message.operated.violation_count) == (MAX_VIOLATIONS, 25)


def test_alert_that_may_have_been_forgotten_is_cleared_only_when_allowed():
    alerter = Alerter()
    alerter.doubt()
    assert alerter.message(verdict(), may_clear=False) is None
    assert alerter.message(verdict()).alert == "cleared"
    assert alerter.message(verdict()) is None


def test_alert_of_the_first_release_is_cleared():
    alerter = Alerter()
    alerter.restore({"alert.raised": np.array([True])})
    assert alerter.message(verdict()).alert == "cleared"
