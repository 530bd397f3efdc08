import csv
import io
import re

from gridverdict.models.contract.verdict import Action, Headroom, Operated, Readings
from gridverdict.stream.output.spreadsheet import COLUMNS, VerdictTable
from tests.support.files import ROOT
from tests.support.verdicts import made_up, study, violated

RELEASED = (
    "time,grid,event_id,verdict,path,load_mw,cost,norm,slack_lower,slack_upper,shed_mw,headroom_up_mw,"
    "headroom_down_mw,elapsed_ms,action_count,actions,summary,reason,"
)


def row_of(verdict):
    file = io.StringIO()
    VerdictTable(file).add(verdict)
    assert file.getvalue().startswith(RELEASED)
    (row,) = csv.DictReader(io.StringIO(file.getvalue()))
    return row


def test_curtailment_is_not_netted_against_shedding():
    row = row_of(made_up(actions=[Action("p_load", 5, 90, 60, "MW"), Action("p_load", 7, -50, -30, "MW")]))
    assert (float(row["shed_mw"]), float(row["curtailed_mw"])) == (30, 20)


def test_headroom_comes_with_the_load_that_it_is_for():
    row = row_of(made_up(load_mw=400.0, headroom=Headroom("2020-07-19T23:00:00Z", 315.0, 372.0, 10.0)))
    assert [row[f"headroom_{name}"] for name in ("load_mw", "up_mw", "time")] == [
        "315.0",
        "372.0",
        "2020-07-19T23:00:00Z",
    ]


def test_the_new_fields_have_cells_and_names_stay_text():
    row = row_of(violated(security=study(), readings=Readings(None, 2, 0, 1), caveats=["@one", "two"]))
    expected = {
        "operated": "violated",
        "violations": "branch 1 (<b>x</b>) at 112.5 MVA, above its rating of 100",
        "redispatch_mw": "40.0",
        "moves": "raise gen 2 from 50 to 70 MW; lower gen 1 from 90 to 70 MW",
        "outages_unsolved": "2",
        "worst_outage": "'=tower <b>7</b>",
        "stale": "2",
        "caveats": "'@one; two",
    }
    assert {name: row[name] for name in expected} == expected


def test_a_power_flow_that_was_not_found_does_not_count_no_violations():
    assert row_of(made_up(operated=Operated("unsolved")))["violation_count"] == ""
    assert row_of(made_up(operated=Operated("within_limits")))["violation_count"] == "0"


def test_the_manual_lists_the_columns_in_order():
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "reports.md").read_text(), re.MULTILINE)
    assert tuple(re.findall(r"`(\w+)`", " ".join(cells))) == COLUMNS
