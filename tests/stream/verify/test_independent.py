"""The second checker: that it stands alone, agrees on honest verdicts, and catches bugs that the first one shares."""

import ast
import json
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from flint import arb

from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.contract.policy import OPERATOR, PAPER, policy_from_dict
from gridverdict.models.contract.update import Update
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from gridverdict.stream.cli import flags
from gridverdict.stream.cli.verify import second_checker
from gridverdict.stream.verify import independent
from gridverdict.stream.verify.independent.balls import Form
from tests.released.record import REPLAYS
from tests.stream.verify.quirky import CASE, branch, bus, gen, replayed, verified
from tests.support import random_grids
from tests.support.files import ROOT
from tests.support.grids import assessor

EVENTS = [
    {"time": 10, "total_p_mw": 240},
    {"time": 20, "areas": [{"area": 2, "p_mw": 120}], "loads": [{"bus": "3", "p_mw": 80}, {"bus": 2, "q_mvar": 9}]},
    {"time": 15, "total_p_mw": 200},
    {"time": 30, "branches": [{"branch": "6:7:1", "in_service": False}]},
    {"time": 40, "total_p_mw": 380},
    {"time": 50, "total_p_mw": 230, "branches": [{"branch": 7, "in_service": True}, {"branch": 6, "rate_mva": 15}]},
    {"time": 60, "branches": [{"branch": 6, "in_service": False}]},
    {"time": 70, "branches": [{"branch": 6, "in_service": True, "rate_mva": 0}]},
    {"time": 80, "dclines": [{"dcline": 1, "in_service": False}]},
]


def second_faults(case, verdict):
    second = second_checker(case)
    return second.faults(second.new_state(), verdict)


def test_it_imports_nothing_but_the_contract_and_two_libraries():
    allowed = ("gridverdict.models.contract.", "gridverdict.stream.verify.independent.", "flint.", "numpy.")
    standard = {"base64", "collections", "dataclasses", "fractions", "functools", "hashlib", "heapq", "itertools"}
    standard |= {"math", "typing", "zlib"}
    names = set()
    for path in Path(independent.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            names |= {each.name for each in node.names} if isinstance(node, ast.Import) else set()
            names |= {"." * node.level + (node.module or "")} if isinstance(node, ast.ImportFrom) else set()
    assert "flint" in names
    assert [name for name in names if not (f"{name}.".startswith(allowed) or name.split(".")[0] in standard)] == []


@pytest.mark.parametrize("least", [1e-9, -1e-9])
def test_elimination_tells_a_definite_matrix_from_one_that_is_just_not(least):
    rng = np.random.default_rng(1)
    root = rng.normal(size=(30, 30)) * (rng.random((30, 30)) < 0.1) + np.eye(30)
    matrix = root @ root.T
    matrix += (least - np.linalg.eigvalsh(matrix)[0]) * np.eye(30)
    form = Form()
    for i, k in zip(*matrix.nonzero(), strict=True):
        form.add(int(i), int(k), arb(matrix[i, k]))
    assert (form.least() is not None) == (least > 0)


@pytest.mark.parametrize("options", [[], ["--norm", "l2"], ["--norm", "linf", "--policy", "paper"]])
def test_honest_verdicts_hold_through_islands_ties_names_and_late_readings(run, options):
    verdicts = replayed(run, EVENTS, *options)
    assert [each["verdict"] for each in verdicts] == 3 * ["feasible"] + 4 * ["infeasible"] + ["feasible", "infeasible"]
    assert {each["proof"]["kind"] for each in verdicts if each["proof"]} == {"cut-off", "multipliers"}
    assert "all hold, by both checkers" in verified(run, verdicts, "--independent").out


@pytest.mark.parametrize("name", REPLAYS)
def test_released_verdicts_hold(run, name):
    result = run("verify", *REPLAYS[name][:2], ROOT / "tests/released/0.1.0" / f"{name}.jsonl", "--independent")
    assert "all hold, by both checkers" in result.out


def flipped_shift(grid):
    return replace(grid, branches=replace(grid.branches, shift=-grid.branches.shift))


def dropped_shunt(grid):
    return replace(grid, buses=replace(grid.buses, b_shunt=0 * grid.buses.b_shunt))


def tap_on_the_wrong_side(grid):
    lines = grid.branches
    start, end = np.where(lines.tap != 1, [lines.to_bus, lines.from_bus], [lines.from_bus, lines.to_bus])
    return replace(grid, branches=replace(lines, from_bus=start, to_bus=end))


def two_buses(load, *branches, b=0, q_max=300):
    tables = {"bus": [bus(1), bus(2, *load, b=b)], "gen": [gen(1, 0, (0, 300), (-300, q_max))], "branch": branches}
    return {"version": "2", "baseMVA": 100.0, **tables}


# Each grid is feasible thanks to the very thing that the bug gets wrong.
BUGS = {
    flipped_shift: two_buses((100, 0), branch(1, 2, 0.01, 0.1, rate=50), branch(1, 2, 0.01, 0.1, rate=200, shift=-4)),
    dropped_shunt: two_buses((100, 60), branch(1, 2, 0.01, 0.1), b=70, q_max=20),
    tap_on_the_wrong_side: two_buses((100, 60), branch(1, 2, 0.01, 0.2, tap=0.9)),
}


@pytest.mark.parametrize("bug", BUGS)
def test_bug_in_the_main_model_passes_the_first_checker_but_not_the_second(run, monkeypatch, bug):
    events = [{"time": 1, "total_p_mw": 100}]
    assert replayed(run, events, case=BUGS[bug])[0]["verdict"] == "feasible"
    monkeypatch.setattr(flags, "load_case", lambda case: bug(read_case(case)))
    (false,) = replayed(run, events, case=BUGS[bug])
    assert false["verdict"] == "infeasible"
    false |= {"operating_point": None, "certificate": None, "actions": [], "slack": false["slack"] | {"upper": None}}
    assert verified(run, [false]).code == 0
    result = verified(run, [false], "--independent")
    assert (result.code, "second checker:" in result.out, "its proof" in result.out) == (1, True, True)

    wrong_points = replayed(run, EVENTS[:1])
    assert verified(run, wrong_points).code == 0
    assert "is out of balance" in verified(run, wrong_points, "--independent").out


POLICIES = [OPERATOR, PAPER, policy_from_dict({"base": "operator", "angle_max": {"cap": 2}, "q_max": {"weight": 3}})]


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_get_the_same_bound_from_both_checkers(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    cases = []
    monkeypatch.setattr(random_grids, "read_case", lambda case: cases.append(case) or read_case(case))
    random_grids.grid_around_a_point(rng)
    (case,) = cases
    case["gen"][:, 8] = np.minimum(case["gen"][:, 8], 150)
    case["bus"][:, 2] += 160 * len(case["gen"]) / len(case["bus"])
    grid = read_case(case)
    policy = POLICIES[seed % 3]
    norm = ("l1", "l2", "linf")[seed // 3 % 3]
    verdict = assessor(grid, policy=policy, norm=norm, proof_seconds=60).assess(grid.scenario)
    assert verdict.verdict == "infeasible"
    assert second_faults(case, verdict) == []
    verdict.slack.lower = 1.001 * ProofChecker(grid).bound(grid.scenario, verdict.proof, policy, norm)
    # Where all the slack that the policy allows is not enough, any bound is true.
    assert second_faults(case, verdict) == ["its proof does not show as much as slack.lower"] or not verdict.actions


def _set(name, place, change):
    def tamper(verdict):
        values = getattr(verdict.operating_point, name)
        values[place] += change

    return tamper


def _halve(table, column):
    return lambda verdict: verdict.proof[table].update({column: [w / 2 for w in verdict.proof[table][column]]})


TAMPERINGS = [
    ("out of balance", _set("vm_pu", 3, 1e-6)),
    ("out of balance", _set("p_mw", 0, 1e-3)),
    ("off its power factor", _set("q_mvar", 2, 1.0)),
    ("out of balance", lambda v: setattr(v.operating_point.internal_nodes[0], "vm_pu", 1.0)),
    ("other buses", lambda v: v.operating_point.internal_nodes.clear()),
    ("is exceeded", lambda v: setattr(v, "actions", [each for each in v.actions if each.limit != "p_max"])),
    ("policy forbids", lambda v: setattr(next(each for each in v.actions if each.limit == "p_max"), "to", 1000.0)),
    ("larger than slack.upper", lambda v: setattr(v.slack, "upper", 0.99 * v.slack.upper)),
    ("as much as slack.lower", lambda v: setattr(v.slack, "lower", 1.01 * v.slack.upper)),
    ("can be negative", _halve("buses", "v")),
    ("needs actions", lambda v: setattr(v, "verdict", "feasible")),
    ("no proof", lambda v: setattr(v, "proof", None)),
    ("cannot be read", lambda v: v.proof["buses"]["p"].pop()),
]


def test_it_refuses_each_tampering_without_the_first_checker():
    case = {**CASE, "bus": [[*row[:2], 1.5 * row[2], *row[3:]] for row in CASE["bus"]]}
    grid = read_case(case)
    honest = msgspec.json.encode(assessor(grid, proof_seconds=60).assess(grid.scenario))
    assert second_faults(case, msgspec.json.decode(honest, type=Verdict)) == []
    for fault, tamper in TAMPERINGS:
        tamper(verdict := msgspec.json.decode(honest, type=Verdict))
        assert fault in " ".join(second_faults(case, verdict))
    only_proof = msgspec.structs.replace(msgspec.json.decode(honest, type=Verdict), operating_point=None)
    assert second_faults(CASE, only_proof) == ["its proof does not rule out these loads and limits"]


@pytest.mark.parametrize("load", [100, 130, 250])
def test_flows_are_known_closely_enough_on_the_stiffest_branches(load):
    """A voltage that is open by 1e-11 leaves the flow on these branches open by more than the tolerance."""
    case = two_buses((load, 0), branch(1, 2, 0, 9e-7, rate=100), branch(1, 2, 0, 2e-6, rate=50))
    grid = read_case(case)
    verdict = assessor(grid, proof_seconds=60).assess(grid.scenario)
    assert verdict.operating_point
    assert second_faults(case, verdict) == []


def test_proof_that_rests_on_the_one_current_of_a_tie_holds():
    case = two_buses((0, 0), branch(1, 2, 0, 0.1), branch(2, 3, 0, 0))
    case["bus"].append(bus(3, 0, 120))
    grid = read_case(case)
    verdict = assessor(grid, proof_seconds=60).assess(grid.scenario)
    assert verdict.proof["ties"]["id"] == [2]
    assert second_faults(case, verdict) == []
    del verdict.proof["ties"]
    assert second_faults(case, verdict) == ["the weighted sum of its proof can be negative"]


def test_it_says_what_it_did_not_check(run):
    verdict = json.loads(run("solve", "case9-P70", "--json", "--no-headroom").out)
    second = second_checker("case9-P70")
    verdict["proof"] = {"version": 1, "kind": "sos"}
    assert second.faults(second.new_state(), msgspec.convert(verdict, Verdict)) == []
    assert list(second.unchecked) == ["alpha, beta and gamma", "proofs of the kind sos", "cost"]


def test_both_states_agree_on_single_loads_that_arrive_out_of_order(tmp_path):
    import pandapower as pp

    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 110) for _ in range(3)]
    pp.create_ext_grid(net, buses[0])
    for far in buses[1:]:
        pp.create_line(net, buses[0], far, 10, "243-AL1/39-ST1A 110.0")
    for at, p, q in ((1, 10, 2), (1, 5, 0), (1, 0, 1), (2, 0, 0), (2, 0, 0)):
        pp.create_load(net, buses[at], p, q)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    grid = read_case(path)
    first = GridState(grid)
    second = second_checker(path).new_state()
    rng = np.random.default_rng(0)
    for step in range(200):
        values = [{"p_mw": rng.uniform(0, 20)}, {"q_mvar": rng.uniform(0, 5)}, {"p_mw": 3.0, "q_mvar": 1.0}][step % 3]
        single = {"load": str(rng.choice(grid.labels["load"].keys)), **values}
        whole = {"bus": int(rng.choice(grid.buses.number)), **values}
        updates = [{"total_p_mw": rng.uniform(5, 30)}, {"loads": [whole]}, {"loads": [single, whole]}]
        update = msgspec.convert([*updates, *4 * [{"loads": [single]}]][rng.integers(7)], Update)
        time = float(step + rng.integers(-6, 1))
        first.apply(update, time)
        second.apply(update, time)
        loads = np.array([(each.p_load, each.q_load) for each in second.case().buses.values()], float)
        assert loads.T / grid.base_mva == pytest.approx(np.array([first.scenario.p_load, first.scenario.q_load]))
