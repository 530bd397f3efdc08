import itertools
import math
from xml.etree import ElementTree

import pytest

from gridverdict.stream.output.picture import layout
from gridverdict.stream.output.picture.drawing import NARROW, WIDE, draw
from gridverdict.stream.output.picture.sketch import Edge, Mark, Node, Sketch

RING = [(0, 1), (1, 2), (2, 3), (3, 0)]


def sketch_of(size, links, positions=None, loadings=None, voltages=None, marks=()):
    nodes = [
        Node(bus + 1, None, positions[bus] if positions else None, voltages[bus] if voltages else 1.0, 0.9, 1.1)
        for bus in range(size)
    ]
    edges = [
        Edge(*ends, f"branch {row + 1}", loading=loadings[row] if loadings else 0.5) for row, ends in enumerate(links)
    ]
    return Sketch(nodes, edges, list(marks), "A grid.")


def shapes(svg):
    """Each shape that has a tooltip, by that."""
    root = ElementTree.fromstring(svg)
    return {each.findtext("{*}title"): each.attrib for each in root.iter() if each.find("{*}title") is not None}


def spots(svg):
    return [(float(each["cx"]), float(each["cy"])) for name, each in shapes(svg).items() if name.startswith("bus")]


def test_the_files_coordinates_are_used_with_north_up_and_a_missing_one_goes_between_its_neighbours():
    south_west, between, north_east, south_east = spots(draw(sketch_of(4, RING, [(0, 0), None, (8, 6), (8, 0)])))
    assert south_west[1] == south_east[1] > north_east[1] and south_west[0] < south_east[0] == north_east[0]
    assert math.dist(south_west, south_east) / math.dist(south_east, north_east) == pytest.approx(8 / 6, rel=0.01)
    assert math.dist(south_west, between) == pytest.approx(math.dist(between, north_east), abs=2)


@pytest.mark.parametrize("frame", [WIDE, NARROW])
@pytest.mark.parametrize(
    "sketch",
    [
        sketch_of(1, []),
        sketch_of(2, [(0, 1), (0, 1), (1, 1)]),
        sketch_of(7, RING),
        sketch_of(12, [(0, leaf) for leaf in range(1, 12)]),
        sketch_of(4, RING, [(1, 1), (1, 1), (1, 1), (2, 2)]),
        sketch_of(4, RING, [(0, 0)] * 4),
    ],
    ids=["one bus", "parallel", "islands", "star", "one substation", "all at the origin"],
)
def test_every_bus_is_in_the_frame_and_clear_of_the_others(sketch, frame):
    svg = draw(sketch, frame)
    assert "nan" not in svg and len(spots(svg)) == len(sketch.nodes)
    assert all(0 < x < frame.width and 0 < y < frame.height for x, y in spots(svg))
    assert all(math.dist(*pair) > 14 for pair in itertools.combinations(spots(svg), 2))


def test_the_layout_is_the_same_every_time_and_at_any_loading():
    first = spots(draw(sketch_of(4, RING)))
    layout.place.cache_clear()
    layout._spread.cache_clear()
    assert spots(draw(sketch_of(4, RING, loadings=[2, 0, None, 1]))) == first


def test_only_what_is_past_a_limit_is_red_and_labelled():
    svg = draw(sketch_of(4, RING, loadings=[1.12, 1 + 1e-9, 1.002, None], voltages=[0.88, 0.9, 1.1, None]))
    red = {name for name, each in shapes(svg).items() if "#c92a2a" in each.values()}
    assert red == {"branch 1: 112%", "branch 3: 100.2%", "bus 1: 0.880 pu"}
    assert red <= {each.text for each in ElementTree.fromstring(svg).findall(".//{*}text")}


def test_names_stay_text():
    sketch = sketch_of(2, [(0, 1)], marks=[Mark(0, "up", "<b>up</b>")])._replace(caption='"><b>')
    sketch.nodes[0] = sketch.nodes[0]._replace(name="<b>x</b>&")
    root = ElementTree.fromstring(draw(sketch))
    assert root.find(".//{*}b") is None and root.get("aria-label") == '"><b>'
    assert {"1 <b>x</b>&", "<b>up</b>"} <= {each.text for each in root.findall(".//{*}text")}
