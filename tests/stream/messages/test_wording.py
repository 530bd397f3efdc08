import pytest

from gridverdict.models.contract.verdict import Action, Cure, Move, Violation
from gridverdict.stream.messages import wording
from tests.support.verdicts import NO_SLACK


@pytest.mark.parametrize(
    ("value", "text"),
    [(2850.04, "2,850.0"), (0.0, "0.0"), (0.009, "0.009"), (0.25, "0.25"), (-0.00042, "-0.00042"), (1e-14, "0")],
)
def test_a_small_power_keeps_its_digits(value, text):
    assert wording.megawatts(value) == text


def test_an_action_on_a_feeder_keeps_its_digits_and_its_name():
    action = Action("p_load", 7, 0.009, 0.0042, "MW", "Farm")
    assert wording.describe_action(action) == "bus 7 (Farm) load served from 0.009 to 0.0042 MW"


@pytest.mark.parametrize(
    ("violation", "text"),
    [
        (Violation("v_min", 3, 0.93, 0.95, "pu"), "bus 3 at 0.93 pu, below its minimum voltage of 0.95"),
        (Violation("rate", 8, 100.001, 100, "MVA"), "branch 8 at 100.001 MVA, above its rating of 100"),
        (Violation("dc_p_max", 1, 120, 100, "MW"), "DC line 1 at 120 MW, above its maximum flow of 100"),
    ],
)
def test_a_violation_says_which_side_of_its_limit_it_is_on(violation, text):
    assert wording.describe_violation(violation) == text


def test_a_cure_leads_with_its_largest_move_each_way():
    moves = [Move(gen=1, from_mw=0, to_mw=2), Move(dcline=1, from_mw=50, to_mw=30), Move(gen=3, from_mw=0, to_mw=18)]
    assert wording.describe_cure(Cure(verdict="feasible", summary="", slack=NO_SLACK, moves=moves)) == (
        "move 40.0 MW: raise gen 3 from 0 to 18 MW, lower DC line 1 from 50 to 30 MW, and 1 more"
    )


def test_only_a_proved_cure_says_that_there_is_none():
    proved, unproved = (Cure(verdict=each, summary="", slack=NO_SLACK) for each in ("infeasible", "undecided"))
    assert wording.describe_cure(proved) == "proved: no redispatch cures it"
    assert wording.describe_cure(unproved) == "no cure was found"
