"""What release 0.1.0 offered still works, and what it stored is still read. `record.py` made the fixtures."""

import json
from operator import attrgetter

import msgspec
import numpy as np
import pytest

from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.sources import build_settings, gather
from gridverdict.stream.loadfiles import read_events
from gridverdict.stream.runtime.engine import Engine
from testbed.ipopt import PolarIpopt
from tests.released import interface, service
from tests.released.interface import EXAMPLES, HERE
from tests.released.record import CASES, REPLAYS, case_sources

RELEASE = HERE / "0.1.0"
PROMISED = json.loads((RELEASE / "interface.json").read_text())
# That release misread these, as it left out a STATCOM and gave switches an impedance. Each has an event, and the
# arrays that its engine saved after it.
CORRECTED = json.loads((RELEASE / "corrected-cases.json").read_text())


def broken(part, today):
    assert PROMISED[part]
    return sorted(set(PROMISED[part]) - set(today))


@pytest.mark.parametrize("part", interface.PARTS)
def test_interface_has_only_grown(part):
    assert broken(part, interface.PARTS[part]()) == []


def test_every_setting_is_read_from_its_variable_and_from_a_file(tmp_path):
    names = [line.split()[0] for line in PROMISED["settings"] if " defaults to " in line]
    defaults = interface.Settings()
    for name in names:
        default = getattr(defaults, name)
        text = "north=case9" if name == "grids" else "1" if default is None else str(default)
        assert name in gather({}, environ={f"GRIDVERDICT_{name.upper()}": text})
        (tmp_path / "settings.toml").write_text(f'{name} = "{text}"')
        assert name in gather({}, environ={"GRIDVERDICT_CONFIG": str(tmp_path / "settings.toml")})


def test_example_settings_files_load():
    valley = build_settings(gather({}, EXAMPLES / "gridverdict.toml", environ={}))
    assert valley.grids == {"valley": str(EXAMPLES / "grid.m")}
    assert (valley.topic_prefix, valley.policy) == ("valley", str(EXAMPLES / "policy.toml"))
    cluster = build_settings(gather({}, EXAMPLES / "kubernetes.toml", environ={}))
    assert (cluster.partitions, cluster.workers, list(cluster.grids)) == (12, 2, ["north", "south"])


@pytest.mark.parametrize("name", REPLAYS)
def test_stored_verdicts_and_proofs_verify(run, name):
    stored = RELEASE / f"{name}.jsonl"
    assert {json.loads(line)["verdict"] for line in stored.read_text().splitlines()} >= {"feasible", "infeasible"}
    checked = run("verify", *REPLAYS[name][:2], stored)
    assert (checked.code, "all hold" in checked.out) == (0, True), checked.out


def test_example_policy_means_what_it_did(run):
    stored = [json.loads(line) for line in (RELEASE / "example.jsonl").read_text().splitlines()]
    for now, then, optimum in zip(run("replay", *REPLAYS["example"]).verdicts, stored, example_optima(), strict=True):
        assert_same_answer(now, then, optimum)


def example_optima():
    """The least cost at each event by an independent model, and None where no point meets the limits."""
    grid = read_case(EXAMPLES / "grid.m")
    engine = Engine(None, grid, Options())
    peer = PolarIpopt(grid)
    for number, record in enumerate(read_events(EXAMPLES / "loads.csv")):
        engine.apply(record.event, str(number))
        yield peer.solve(engine.state.scenario).value


def assert_same_answer(now, then, optimum=None):
    # The service does not wait for a proof, so one may or may not be in time.
    assert now["verdict"] in (("undecided", "infeasible") if then["verdict"] == "undecided" else (then["verdict"],))
    assert now["load_mw"] == pytest.approx(then["load_mw"], rel=1e-12)
    # That release stopped about 0.01% above the optimum, so a cost may be lower by that much, and never higher.
    assert now["cost"] <= then["cost"] * (1 + 1e-6)
    assert now["cost"] == (pytest.approx(optimum, rel=1e-6) if optimum else pytest.approx(then["cost"], rel=1e-4))
    assert now["slack"]["upper"] == pytest.approx(then["slack"]["upper"], abs=1e-6)
    assert now["slack"]["policy"] == then["slack"]["policy"]
    assert [(each["limit"], each["id"]) for each in now["actions"]] == [
        (each["limit"], each["id"]) for each in then["actions"]
    ]


def test_service_goes_on_from_stored_state_with_the_same_topics_routes_and_metrics(tmp_path):
    state = msgspec.msgpack.decode((RELEASE / "state.msgpack").read_bytes())
    with service.deployment(tmp_path) as kafka:
        running, verdicts = service.resume(kafka, state)
        for event_id, then in json.loads((RELEASE / "resumed.json").read_text()).items():
            assert_same_answer(verdicts[event_id], then)
        assert (verdicts["late"]["path"], verdicts["short"]["path"]) == ("fast", "fast"), "a warm start was lost"
        short, clear = kafka.reader("redispatch").wait_for_count(2)
        assert short["moves"], "the dispatch before the restart was lost"
        assert clear["verdict"] == "feasible"
        assert running.metric("snapshots_discarded_total") == 0
        assert broken("service", service.interface(kafka, running)) == []


def test_cases_keep_their_fingerprints(tmp_path):
    """A new fingerprint would make every stored snapshot one of another case."""
    stored = json.loads((RELEASE / "fingerprints.json").read_text())
    stored = {name: digest for name, digest in stored.items() if name not in CORRECTED}
    with service.deployment(tmp_path) as kafka:
        assert service.fingerprints(kafka, case_sources(stored)) == stored


@pytest.mark.parametrize("name", CORRECTED)
def test_the_stored_state_of_a_case_whose_reading_was_corrected_opens_whole(name):
    grid = read_case(CASES / name)
    restored = Engine(None, grid, Options())
    arrays = {key: np.array(values, kind) for key, (kind, values) in CORRECTED[name]["arrays"].items()}
    restored.restore(arrays, edited=True)
    direct = Engine(None, grid, Options())
    direct.apply(json.dumps(CORRECTED[name]["event"]).encode(), "1")
    for field in ("p_load", "q_load", "limits.p_max", "limits.branch_on", "limits.rate"):
        then, now, unread = (
            attrgetter(field)(each) for each in (restored.state.scenario, direct.state.scenario, grid.scenario)
        )
        assert then == pytest.approx(now) and (now != unread).any()
