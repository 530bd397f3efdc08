"""Contingency studies beside the verdicts, with the real engine on Apache Kafka."""

import os
import signal

import psutil

from testbed.deployment import REAL, wait_for
from tests.support.valley import CASE, ask, flags, load


def test_study_is_of_the_newest_state_and_no_verdict_waits_for_one(kafka):
    service = kafka.serve(*flags(), "--contingencies", "branches", "--cures", 0, program=REAL).wait_until_ready()
    assert ask(kafka, load(0, 80))["security"] is None
    light = kafka.reader("security").wait_for_id("v-0")
    assert (light["grid"], light["secure"]) == ("v", 5)  # the grid is one ring, and no line is rated below its load

    (process,) = (each for each in psutil.Process(service.process.pid).children() if each.nice() == 19)
    os.kill(process.pid, signal.SIGSTOP)
    try:
        ask(kafka, load(1, 81))
        ask(kafka, *(load(second, 82) for second in range(2, 9)), load(9, 170))
    finally:
        os.kill(process.pid, signal.SIGCONT)
    heavy = kafka.reader("security").wait_for_id("v-9")
    assert [study["event_id"] for study in kafka.reader("security").messages] == ["v-0", "v-1", "v-9"]
    # Without the line from bus 1, the 68 MW at bus 3 must come over a line of 60 MVA.
    assert [1] in [outcome["branches"] for outcome in heavy["outcomes"] if outcome["status"] != "secure"]
    wait_for(lambda: service.metric("studies_total", grid="v") == 3, "the count of studies")


def test_outage_of_an_element_that_the_case_lacks_stops_the_start(nowhere, tmp_path):
    outages = tmp_path / "outages.toml"
    outages.write_text('[[contingency]]\nname = "both circuits"\nbranches = [1, 9]\n')
    refused = nowhere.run("serve", "--grid", f"v={CASE}", "--metrics-port", 0, "--grid-contingencies", f"v={outages}")
    assert refused.returncode == 2 and "grid 'v'" in refused.stderr and "branch 9" in refused.stderr
