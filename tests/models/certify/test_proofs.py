"""The check of a proof."""

import copy
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from pypower.api import case9

from gridverdict.models.certify.audit import Auditor
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.certify.infeasibility.cut_off import CutOffProof
from gridverdict.models.certify.infeasibility.multipliers import MultipliersProof, read_multipliers, write_multipliers
from gridverdict.models.certify.infeasibility.sum_of_squares import SosProof
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.policy import HARD, OPERATOR, PAPER
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.readers.case import read_case
from tests.support.grids import changed, pypower_admittances, scaled
from tests.support.proofs import checked, prove, prover_for

STORED = Path(__file__).parents[2] / "released" / "case9-P70-v1.json"
GRID = read_case("case9-P70")


@pytest.fixture
def proof():
    return json.loads(STORED.read_text())["proof"]


def bound(proof, scenario=GRID.scenario):
    return checked(GRID, scenario, proof, PAPER)


def test_verdict_stored_in_version_1_still_holds():
    verdict = msgspec.json.decode(STORED.read_bytes(), type=Verdict)
    assert (verdict.verdict, verdict.proof["version"]) == ("infeasible", 1)
    assert Auditor(GRID).faults(GRID.scenario, verdict) == []
    assert bound(verdict.proof) == pytest.approx(0.71346, rel=1e-4)


def test_released_proofs_are_written_again_byte_for_byte(proof):
    multipliers = read_multipliers(GRID, MultipliersProof.from_wire(proof))
    assert json.dumps(write_multipliers(GRID, multipliers).to_wire()) == json.dumps(proof)
    squares = json.loads((STORED.parent / "surplus-proof-v1.json").read_text())
    assert json.dumps(SosProof.from_wire(squares).to_wire()) == json.dumps(squares)
    assert json.dumps(CutOffProof(1, [5]).to_wire()) == '{"version": 1, "kind": "cut-off", "buses": [5]}'


def test_check_imports_no_optimiser():
    script = (
        "import json, sys\n"
        "from gridverdict.models.contract.policy import PAPER\n"
        "from gridverdict.models.certify.infeasibility.checker import ProofChecker\n"
        "from gridverdict.models.readers.case import read_case\n"
        "grid, proof = read_case('case9-P70'), json.load(sys.stdin)['proof']\n"
        "assert ProofChecker(grid).bound(grid.scenario, proof, PAPER, 'l1') > 0.7\n"
        "print(sorted({'casadi', 'clarabel', 'cvxpy', 'pyomo', 'scipy.optimize'} & sys.modules.keys()))"
    )
    ran = subprocess.run([sys.executable, "-c", script], input=STORED.read_text(), capture_output=True, text=True)
    assert ran.stdout == "[]\n", ran.stderr


def test_documented_check_done_with_pypowers_matrices_agrees():
    case = case9()
    case["branch"][:, 5] = [60, 250, 150, 100, 150, 250, 100, 250, 250]
    case["branch"][:, 11:13] = (-6, 6)
    case["branch"][3, 5] = 90
    case["branch"][3, 8:10] = (1.02, 3)
    case["branch"][6, 11:13] = (-3, 3)
    grid = read_case(case)
    proof = prove(prover_for(grid, HARD), grid.scenario).proof
    assert "angles" in proof and proof.keys() & {"from_ends", "to_ends"}

    y_bus, y_from, y_to = pypower_admittances(case)
    bus = case["bus"]
    gen = case["gen"]
    branch = case["branch"]
    p, q, v = (np.array(proof["buses"][name]) for name in "pqv")
    ends = branch[:, :2].astype(int) - 1
    matrix = np.diag(v) + (p + 1j * q)[:, None] * y_bus
    violation = (p @ bus[:, 2] + q @ bus[:, 3]) / 100 - np.maximum(v * bus[:, 11] ** 2, v * bus[:, 12] ** 2).sum()
    for prices, columns in ((p, [8, 9]), (q, [3, 4])):
        violation -= (prices[gen[:, 0].astype(int) - 1, None] * gen[:, columns] / 100).max(axis=1).sum()
    for side, (name, currents) in enumerate((("from_ends", y_from), ("to_ends", y_to))):
        for number, on_p, on_q in zip(*proof.get(name, {}).values(), strict=True):
            matrix[ends[number - 1, side]] += (on_p + 1j * on_q) * currents[number - 1]
            violation -= np.hypot(on_p, on_q) * branch[number - 1, 5] / 100
    for number, low, high in zip(*proof["angles"].values(), strict=True):
        turns = np.exp(1j * np.radians(branch[number - 1, 11:13]))
        matrix[tuple(ends[number - 1])] += 1j * (high * turns[1] - low * turns[0])
    assert np.linalg.eigvalsh(matrix + matrix.conj().T).min() > 0
    assert checked(grid, grid.scenario, proof, HARD) == pytest.approx(violation, rel=1e-6)


def test_bound_follows_the_loads_and_limits(proof):
    # 315 MW of load against 246 MW of capacity: each MW more of either moves the bound by about 0.01.
    assert bound(proof, scaled(GRID, 1.1)) == pytest.approx(0.71346 + 0.315, rel=0.02)
    assert bound(proof, changed(GRID.scenario, p_max={0: 0.75 + 0.5})) == pytest.approx(0.21346, rel=0.02)
    assert bound(proof, changed(GRID.scenario, gen_on={0: False})) == pytest.approx(0.71346 + 0.75, rel=0.02)


@pytest.mark.parametrize(
    "scenario",
    [scaled(GRID, 0.7), changed(GRID.scenario, p_max={0: 2.5}), changed(GRID.scenario, p_max={2: np.inf})],
)
def test_proof_shows_nothing_for_loads_that_can_be_served(proof, scenario):
    assert bound(proof, scenario) == 0


def test_closing_a_branch_voids_a_proof_and_opening_it_again_restores_it():
    grid = read_case("case9")
    closed = changed(grid.scenario, rate={1: 0.5})
    opened = changed(closed, branch_on={2: False})  # bus 5's 90 MW now hang on one branch rated 50 MVA
    proof = prove(prover_for(grid), opened).proof
    checker = ProofChecker(grid)
    assert [checker.bound(each, proof, OPERATOR, "l1") > 0 for each in (opened, closed, opened)] == [True, False, True]


def test_one_checker_serves_every_policy_and_norm(proof):
    checker = ProofChecker(GRID)
    bounds = [checker.bound(GRID.scenario, proof, PAPER, norm) for norm in ("l1", "l2", "linf")]
    assert bounds == pytest.approx([0.71346, 0.41600, 0.23840], rel=0.02)
    # 20% of the units' range is 39 MW, so the operator must shed load, at a weight of 1000.
    assert 300 < checker.bound(GRID.scenario, proof, OPERATOR, "l1") < 330


def test_no_changed_multiplier_proves_more_than_the_truth(proof):
    checker = ProofChecker(GRID)
    rng = np.random.default_rng(0)
    feasible = scaled(GRID, 0.7)
    for _ in range(300):
        forged = copy.deepcopy(proof)
        name = rng.choice(["p", "q", "v"])
        forged["buses"][name][rng.integers(9)] += float(rng.choice([-1, 1]) * 10 ** rng.uniform(-9, 2))
        assert checker.bound(GRID.scenario, forged, PAPER, "l1") <= 0.713464
        assert checker.bound(feasible, forged, PAPER, "l1") == 0


def test_proof_changed_in_place_is_checked_again(proof):
    checker = ProofChecker(GRID)
    assert checker.bound(GRID.scenario, proof, PAPER, "l1") > 0.7
    proof["buses"]["p"][4] *= 2
    assert checker.bound(GRID.scenario, proof, PAPER, "l1") == 0


@pytest.mark.parametrize("factor", [1e-300, 1e-70, 1e-30, 1e30])
def test_scaling_a_proof_never_raises_its_bound(proof, factor):
    scaled_proof = {**proof, "buses": {**proof["buses"], **{k: [factor * x for x in proof["buses"][k]] for k in "pqv"}}}
    assert bound(scaled_proof) == pytest.approx(0 if factor < 1e-60 else 0.71346, rel=1e-4)


def test_violation_within_the_rounding_margin_is_no_proof(proof):
    low = 0.7
    high = 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if bound(proof, scaled(GRID, middle)) else (middle, high)
    buses = proof["buses"]
    limits = GRID.scenario.limits
    loads = scaled(GRID, low)
    p, q, v = (np.array(buses[name]) for name in "pqv")
    supply = p[:3] @ limits.p_max + np.maximum(q[:3] * limits.q_max, q[:3] * limits.q_min).sum()
    supply += np.maximum(v * limits.v_max**2, v * limits.v_min**2).sum()
    assert 1e-14 < p @ loads.p_load + q @ loads.q_load - supply < 1e-11


def test_angle_window_wider_than_a_half_turn_supports_no_proof():
    # Sending 80 MW takes 2.3°. A half-plane at 0.1° forbids that, but −357.7° is the same angle, and allowed.
    case = case9()
    case["branch"][0, 11:13] = -10, 0.1
    case["gen"][0, 9] = 80
    narrow = read_case(case)
    proof = prove(prover_for(narrow), narrow.scenario).proof
    assert proof["angles"]["id"] == [1]
    case["branch"][0, 11] = -359.5
    wide = read_case(case)
    assert checked(wide, wide.scenario, proof) == 0
    assert checked(narrow, wide.scenario, proof) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "its version is 2"),
        ({"version": True}, "its version is True"),
        ({"kind": "hunch"}, "unknown kind 'hunch'"),
        ({"kind": None}, "a version and a kind"),
        ({"buses": [1]}, "buses"),
        ({"buses": {"id": [1], "p": ["1"], "q": [0], "v": [0]}}, r"buses.p\[0\]"),
        ({"buses": {"id": [1], "p": [1, 2], "q": [0], "v": [0]}}, "differ in length"),
        ({"buses": {"id": [1, 1], "p": [1, 1], "q": [0, 0], "v": [0, 0]}}, "twice"),
        ({"buses": {"id": [10], "p": [1], "q": [0], "v": [0]}}, "id 10"),
        ({"buses": {"id": [10**30], "p": [1], "q": [0], "v": [0]}}, "proof"),
        ({"buses": {"id": [1], "p": [float("nan")], "q": [0], "v": [0]}}, "not a number"),
        ({"buses": {"id": [1], "p": [1e300], "q": [0], "v": [0]}}, "beyond"),
        ({"from_ends": {"id": [0], "p": [1], "q": [0]}}, "id 0"),
        ({"angles": {"id": [1], "min": [-1], "max": [0]}}, "negative"),
        ({"kind": "cut-off"}, "list of bus numbers"),
        ({"kind": "cut-off", "buses": [77]}, "id 77"),
    ],
)
def test_malformed_proof_is_refused_with_its_cause(proof, change, message):
    with pytest.raises(InputError, match=message):
        bound(proof | change)


def test_empty_proof_shows_nothing(proof):
    assert bound(proof | {"buses": {}}) == 0


class TestCutOff:
    """Opening branches 2 and 3 of case9 leaves bus 5, with 90 MW. Opening 2 and 5 leaves it with bus 3's unit."""

    grid = read_case("case9")
    proof = {"version": 1, "kind": "cut-off", "buses": [5]}  # noqa: RUF012
    alone = changed(grid.scenario, branch_on={1: False, 2: False})
    with_condenser = changed(grid.scenario, branch_on={1: False, 4: False}, p_min={2: 0}, p_max={2: 0})

    def test_bound_is_the_load_at_the_policys_weight(self):
        assert checked(self.grid, self.alone, self.proof, PAPER) == pytest.approx(0.9)
        assert checked(self.grid, self.with_condenser, self.proof, OPERATOR) == pytest.approx(900)

    def test_prover_gives_it_with_no_search(self):
        found = prove(prover_for(self.grid), self.alone, upper=900.0)
        assert (found.lower, found.proof, found.stages) == (pytest.approx(900), self.proof, [])

    def test_it_adds_to_the_bound_of_what_is_left(self):
        scenario = changed(self.alone, p_max={0: 0.5, 1: 0.5, 2: 0.5})  # 150 MW for the other 225 MW
        found = prove(prover_for(self.grid, PAPER), scenario)
        assert 0.9 + 0.75 < found.lower < 0.9 + 0.8
        assert checked(self.grid, scenario, found.proof, PAPER) == pytest.approx(found.lower)

    def test_bus_that_is_fed_or_has_no_load_shows_nothing(self):
        assert checked(self.grid, self.grid.scenario, self.proof) == 0
        assert checked(self.grid, self.with_condenser, self.proof | {"buses": [6]}) == 0

    @pytest.mark.parametrize("source", ["negative load", "conductance", "resistance", "reactive load only"])
    def test_island_that_a_condenser_might_hold_up_is_not_proved(self, source):
        grid = self.grid
        scenario = self.with_condenser
        at = np.eye(9)
        if source == "negative load":
            scenario = replace(scenario, p_load=scenario.p_load - at[5])
        elif source == "conductance":
            grid = replace(grid, buses=replace(grid.buses, g_shunt=-at[5]))
        elif source == "resistance":
            grid = replace(grid, branches=replace(grid.branches, r=grid.branches.r - at[2]))
        else:
            scenario = replace(scenario, p_load=scenario.p_load * (1 - at[4]))
        assert checked(grid, scenario, self.proof) == 0
        assert prove(prover_for(grid, seconds=0), scenario).proof is None
