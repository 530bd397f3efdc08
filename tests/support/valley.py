"""Events for the example grid. Its units give 220 MW, and without the dam only 140."""

from tests.support.files import ROOT
from tests.support.streams import START

CASE = ROOT / "deploy" / "examples" / "grid.m"
DAM_OUT = {"generators": [{"gen": 2, "in_service": False}]}
DAM_BACK = {"generators": [{"gen": 2, "in_service": True}]}
EVERYTHING = {
    "total_p_mw": 150,
    "generators": [{"gen": gen, "in_service": True} for gen in (1, 2)],
    "branches": [{"branch": branch, "in_service": True} for branch in range(1, 6)],
}


def flags(case=CASE):
    """With no searches for proofs, a shortage is `undecided` or `infeasible`, and starts no further process."""
    return ("--grid", f"v={case}", "--no-headroom", "--proof-seconds", 0)


def at(second, **update):
    return {"grid": "v", "id": f"v-{second}", "time": START + second, **update}


def load(second, p_mw, bus=None):
    return at(second, loads=[{"bus": bus, "p_mw": p_mw}]) if bus else at(second, total_p_mw=p_mw)


def ask(kafka, *events):
    """Send events, and return the last one's verdict."""
    kafka.send(events)
    return kafka.reader("verdicts").wait_for_id(events[-1]["id"])


def alerts(kafka, last_id):
    kafka.reader("redispatch").wait_for_id(last_id)
    return [(message["event_id"], message["alert"]) for message in kafka.reader("redispatch").messages]
