import numpy as np
import pytest
from pypower.api import case30, ppoption, runpf

from gridverdict.models.contract.verdict import Move, Operated, OperatingPoint, Redispatch, Violation
from gridverdict.models.readers.case import read_case
from gridverdict.stream.runtime.sketches import Sketcher
from testbed.pglib import pglib_path
from tests.support.files import DEPLOY
from tests.support.verdicts import made_up


def test_loadings_are_those_of_pypowers_power_flow():
    solved, _ = runpf(case30(), ppoption(VERBOSE=0, OUT_ALL=0))
    bus, branch = solved["bus"], solved["branch"]
    point = OperatingPoint(bus[:, 0].astype(int).tolist(), bus[:, 7].tolist(), bus[:, 8].tolist(), [], [], [], [])
    grid = read_case("case30")
    sketch = Sketcher(grid).sketch(grid.scenario, made_up(operated=Operated("violated", operating_point=point)))
    flows = np.maximum(np.hypot(branch[:, 13], branch[:, 14]), np.hypot(branch[:, 15], branch[:, 16]))
    assert [edge.loading for edge in sketch.edges] == pytest.approx(flows / branch[:, 5], abs=1e-9)
    assert [node.voltage for node in sketch.nodes] == pytest.approx(bus[:, 7])


def test_a_tie_is_one_branch_between_its_own_buses(tmp_path):
    text = (DEPLOY / "examples" / "grid.m").read_text()
    (tmp_path / "tie.m").write_text(text.replace("3\t5\t0.020\t0.09\t0.02", "3\t5\t0\t0\t0"))
    grid = read_case(str(tmp_path / "tie.m"))
    sketch = Sketcher(grid).sketch(grid.scenario, made_up())
    assert grid.buses.internal.sum() == 1
    assert [node.number for node in sketch.nodes] == [1, 2, 3, 4, 5]
    assert [(edge.start + 1, edge.end + 1) for edge in sketch.edges] == [(1, 3), (1, 4), (2, 4), (2, 5), (3, 5)]


def test_a_large_grid_shows_the_trouble_and_the_way_to_the_largest_moves():
    grid = read_case(str(pglib_path("pglib_opf_case1354_pegase")))
    moves = [Move(gen=gen, from_mw=100, to_mw=to) for gen, to in ((7, 99), (200, 150), (90, 130), (1, 80))]
    verdict = made_up(
        operated=Operated("violated", violations=[Violation("rate", 1067, 911, 821, "MVA")]),
        redispatch=Redispatch(101, None, moves, []),
    )
    sketch = Sketcher(grid).sketch(grid.scenario, verdict)
    assert len(sketch.nodes) == 60 and "1,354" in sketch.caption
    assert "branch 1067" in [edge.label for edge in sketch.edges]
    assert [mark.text for mark in sketch.marks[:2]] == ["raise gen 200 by 50.0 MW", "lower gen 1 by 20.0 MW"]
    assert sketch.nodes[sketch.marks[0].node].number == grid.buses.number[grid.generators.bus[199]]
