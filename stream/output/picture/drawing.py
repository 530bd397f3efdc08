"""A sketch as SVG that needs no style sheet, so that it looks the same in a page and as a file."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from gridverdict.stream.messages.wording import name_element
from gridverdict.stream.output.picture.layout import Floats, place
from gridverdict.stream.output.picture.lettering import Label, Lettering
from gridverdict.stream.output.picture.sketch import Edge, Node, Sketch
from gridverdict.stream.output.templates import render


class Frame(NamedTuple):
    """The size of a drawing, which is about its size in pixels, and how many labels fit it."""

    width: int
    height: int
    callouts: int  # of each sort
    numbered: int  # with more buses than this, only those in trouble get their number


class Style(NamedTuple):
    """How one class of branch or bus looks, and what the legend calls it."""

    words: str
    colour: str
    width: float = 1.5
    dashes: str = ""


WIDE = Frame(720, 500, 5, 150)
NARROW = Frame(340, 520, 3, 60)

_RED = "#c92a2a"
_MARK_COLOURS = {"up": "#0b7f5b", "down": "#1c5fc4", "start": "#0b7f5b", "shed": _RED}
# Width says the same as colour, for those who cannot tell the colours apart.
_LIGHT = Style("under 70%", "#9aa6b8")
_HEAVY = Style("70 to 90%", "#d9b310", 2.4)
_FULL = Style("90 to 100%", "#ef7c00", 3.4)
_OVERLOADED = Style("overloaded", _RED, 5.5)
_UNRATED = Style("no rating or no flow", "#cdd3dc", 1.2)
_DC = Style("DC line", "#566070", 1.5, "9 3")
_OUT = Style("out of service", "#1d2430", 1.2, "2 4")
_BRANCH_STYLES = (_UNRATED, _LIGHT, _DC, _OUT, _HEAVY, _FULL, _OVERLOADED)  # from the back to the front
_LOW = Style("low", "#b57edc")
_NORMAL = Style("normal", "#ffffff")
_HIGH = Style("high", "#7cc4ec")
_BEYOND = Style("past a limit", _RED)
_DEAD = Style("no voltage", "#566070")
_BUS_STYLES = (_LOW, _NORMAL, _HIGH, _BEYOND, _DEAD)

_NEAR_LIMIT = 0.2  # a voltage is low or high within this share of its band from either end
_TOLERANCE = 1e-5  # a point that rests on a limit is not drawn as past it
_MARGIN = 26  # round the buses, for their labels
_RING = 5  # the width of the ring round a bus where something is to be done
_LOADED_WEIGHT = 8  # a label would rather cover so many lightly loaded branches than one that is full
_BOW = 13  # between the middles of parallel branches
_CALLOUT_SIZE = 12
_NOTE_SIZE = 10
_NAME_LETTERS = 14  # of a bus's name beside it. Its tooltip has the whole name.
_NAMED_UP_TO = 40  # buses; above that only numbers fit
_LEGEND_ROW = 18


def draw(sketch: Sketch, frame: Frame = WIDE) -> Markup:
    nodes = sketch.nodes
    height = min(frame.height, 260 + 8 * len(nodes))
    radius = round(min(max(0.1 * math.sqrt(frame.width * height / len(nodes)), 3.5), 7.0), 1)
    links = tuple((edge.start, edge.end) for edge in sketch.edges)
    positions = tuple(node.position for node in nodes)
    points = _MARGIN + place(positions, links, frame.width - 2 * _MARGIN, height - 2 * _MARGIN, 4.6 * radius)
    curves = _curves(sketch.edges, points)

    along = np.linspace(0.1, 0.9, 9)[:, None, None]
    on_branches = (1 - along) ** 2 * curves[:, 0] + 2 * along * (1 - along) * curves[:, 1] + along**2 * curves[:, 2]
    styles = [_branch_style(edge) for edge in sketch.edges]
    weights = np.array([_LOADED_WEIGHT if style in (_FULL, _OVERLOADED) else 1 for style in styles], dtype=int)
    radii = np.full(len(nodes), radius + 1)
    radii[[mark.node for mark in sketch.marks]] = radius + _RING
    lettering = Lettering(points, radii, on_branches.repeat(weights, axis=1).reshape(-1, 2), (frame.width, height))
    callouts = [
        lettering.callout(_shortened(text, frame.width // 9), colour, anchor, _CALLOUT_SIZE)
        for text, colour, anchor in _callouts(sketch, points, on_branches[len(along) // 2], frame.callouts)
    ]
    branches = [
        (style, "M{:.0f} {:.0f}Q{:.0f} {:.0f} {:.0f} {:.0f}".format(*curve.flat), _about_branch(edge))
        for style, edge, curve in zip(styles, sketch.edges, curves, strict=True)
    ]
    spots = points.round().astype(int).tolist()
    buses = [
        (_bus_style(node), *spot, node.has_unit, _about_bus(node)) for node, spot in zip(nodes, spots, strict=True)
    ]
    legend = list(_legend({*styles, *map(_bus_style, nodes)}, frame.width, height + 12))
    return render(
        "picture.svg",
        caption=sketch.caption,
        width=frame.width,
        height=legend[-1][-1] + 12,
        radius=radius,
        ring=radius + _RING,
        branches=sorted(branches, key=lambda each: _BRANCH_STYLES.index(each[0])),
        buses=buses,
        rings=[(_MARK_COLOURS[mark.kind], *spots[mark.node], mark.text) for mark in reversed(sketch.marks)],
        callouts=callouts,
        notes=list(_bus_notes(sketch, points, radii, lettering, frame.numbered)),
        legend=legend,
        callout_size=_CALLOUT_SIZE,
        note_size=_NOTE_SIZE,
    )


def _curves(edges: list[Edge], points: Floats) -> Floats:
    """The start, control point and end of each branch. Parallel branches bow apart."""
    parallel = defaultdict(list)
    for index, edge in enumerate(edges):
        parallel[min(edge.start, edge.end), max(edge.start, edge.end)].append(index)
    curves = np.zeros((len(edges), 3, 2))
    for ends, members in parallel.items():
        start, end = points[list(ends)]
        across = (end - start)[::-1] * (1, -1) / max(math.dist(start, end), 1e-9)
        for order, index in enumerate(members):
            curves[index] = start, (start + end) / 2 + across * _BOW * (order - (len(members) - 1) / 2), end
    return curves


def _callouts(sketch: Sketch, points: Floats, middles: Floats, most: int) -> Iterator[tuple[str, str, Floats]]:
    overloads = [index for index, edge in enumerate(sketch.edges) if _branch_style(edge) is _OVERLOADED]
    for index in sorted(overloads, key=lambda index: -(sketch.edges[index].loading or 0))[:most]:
        yield _about_branch(sketch.edges[index]), _RED, middles[index]
    beyond = [index for index, node in enumerate(sketch.nodes) if _bus_style(node) is _BEYOND]
    for index in sorted(beyond, key=lambda index: -_excess(sketch.nodes[index]))[: most - 2]:
        yield f"bus {sketch.nodes[index].number}: {sketch.nodes[index].voltage:.3f} pu", _RED, points[index]
    for mark in sketch.marks[:most]:
        yield mark.text, _MARK_COLOURS[mark.kind], points[mark.node]


def _bus_notes(sketch: Sketch, points: Floats, radii: Floats, lettering: Lettering, most: int) -> Iterator[Label]:
    """The buses that matter come first, as there may not be room for all."""
    first = {mark.node for mark in sketch.marks}
    first |= {end for edge in sketch.edges if _branch_style(edge) is _OVERLOADED for end in (edge.start, edge.end)}
    others = [index for index in range(len(points)) if index not in first] if len(points) <= most else []
    for index in (*sorted(first), *others):
        node = sketch.nodes[index]
        texts = [str(node.number)]
        if node.name and (index in first or len(points) <= _NAMED_UP_TO):
            texts.insert(0, f"{node.number} {_shortened(node.name, _NAME_LETTERS)}")
        placed = (lettering.note(text, "#566070", points[index], _NOTE_SIZE, radii[index]) for text in texts)
        if label := next(filter(None, placed), None):
            yield label


def _legend(used: set[Style], width: int, y: int) -> Iterator[tuple[str, Style, int, int]]:
    """Each entry's shape, style and place. A row that is full goes on in the next."""
    always = {_LIGHT, _HEAVY, _FULL, _OVERLOADED, _LOW, _NORMAL, _HIGH, _BEYOND}
    branches = [("line", style) for style in (_LIGHT, _HEAVY, _FULL, _OVERLOADED, _OUT, _DC, _UNRATED)]
    buses = [*(("dot", style) for style in _BUS_STYLES), ("square", Style("has a unit", "#ffffff"))]
    for title, entries in (("Loading", branches), ("Voltage", buses)):
        yield "title", Style(title, "#1d2430"), 4, y
        x = left = 58
        for shape, style in entries:
            if style in used | always or shape == "square":
                room = 34 + round(5.8 * len(style.words))
                if x + room > width:
                    x, y = left, y + _LEGEND_ROW
                yield shape, style, x, y
                x += room
        y += _LEGEND_ROW


def _branch_style(edge: Edge) -> Style:
    if not edge.in_service:
        return _OUT
    if edge.loading is None:
        return _DC if edge.is_dc else _UNRATED
    if edge.loading > 1 + _TOLERANCE:
        return _OVERLOADED
    return _FULL if edge.loading >= 0.9 else _HEAVY if edge.loading >= 0.7 else _LIGHT


def _excess(node: Node) -> float:
    """How far a voltage is outside its band. It is negative inside."""
    return -math.inf if node.voltage is None else max(node.v_min - node.voltage, node.voltage - node.v_max)


def _bus_style(node: Node) -> Style:
    if node.voltage is None:
        return _DEAD
    if _excess(node) > _TOLERANCE:
        return _BEYOND
    band = node.v_max - node.v_min
    if not 0 < band < math.inf or -_excess(node) > _NEAR_LIMIT * band:
        return _NORMAL
    return _LOW if node.voltage - node.v_min < band / 2 else _HIGH


def _about_branch(edge: Edge) -> str:
    if not edge.in_service:
        return f"{edge.label}: out of service"
    if edge.loading is None:
        return edge.label
    return f"{edge.label}: {edge.loading:.{1 if 1 + _TOLERANCE < edge.loading < 1.01 else 0}%}"


def _about_bus(node: Node) -> str:
    voltage = "no voltage" if node.voltage is None else f"{node.voltage:.3f} pu"
    return f"{name_element('bus', node.number, node.name)}: {voltage}"


def _shortened(text: str, letters: int) -> str:
    """Cut in the middle, as a callout ends with its figure and names often differ only at their ends."""
    tail = letters // 2
    return text if len(text) <= letters else f"{text[: letters - tail - 1]}…{text[-tail:]}"
