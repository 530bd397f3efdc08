"""The proof on two buses, against the figures that the page works out on paper."""

import json
import math
from pathlib import Path

import msgspec
import pytest

import gridverdict
from tests.support.files import blocks

CASE = Path(__file__).with_name("two_buses.m")


@pytest.fixture(scope="module")
def verdict():
    return gridverdict.solve(CASE, headroom=False)


def test_solve_proves_the_least_increase(verdict):
    far_voltage = (1 + math.sqrt(1 - 4 * 0.08)) / 2  # 12.5·V·(1 − V) = 1, with bus 1 at its maximum
    needed = 12.5 * (1 - far_voltage) - 1.05
    assert verdict.verdict == "infeasible"
    assert [verdict.slack.lower, verdict.slack.upper] == pytest.approx([needed, needed], abs=1e-6)
    assert round(100 * needed, 2) == 4.61


@pytest.mark.parametrize(("claim", "code"), [(0.0399, 0), (0.0401, 1)])
def test_the_pages_weights_prove_four_megawatts_and_no_more(verdict, claim, code, run, tmp_path):
    message = json.loads(msgspec.json.encode(verdict))
    message["proof"] = json.loads(blocks("proofs.md", "json")[0])
    message["slack"]["lower"] = claim
    (tmp_path / "verdict.jsonl").write_text(json.dumps(message))
    (tmp_path / "events.jsonl").touch()
    assert run("verify", str(CASE), str(tmp_path / "events.jsonl"), str(tmp_path / "verdict.jsonl")).code == code
