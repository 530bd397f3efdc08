"""What a picture shows, as plain data."""

from typing import Literal, NamedTuple

Position = tuple[float, float]


class Node(NamedTuple):
    """A bus."""

    number: int
    name: str | None
    position: Position | None  # from the case file: east and north
    voltage: float | None  # None where it has no power, or no power flow is known
    v_min: float
    v_max: float
    has_unit: bool = False


class Edge(NamedTuple):
    """A branch or a DC line, between two places in the list of nodes."""

    start: int
    end: int
    label: str
    in_service: bool = True
    loading: float | None = None  # as a share of its rating, if it has one
    is_dc: bool = False


class Mark(NamedTuple):
    """Something to do at a bus."""

    node: int
    kind: Literal["up", "down", "start", "shed"]
    text: str


class Sketch(NamedTuple):
    """One moment of a grid, or of the part round its trouble. The marks come most important first."""

    nodes: list[Node]
    edges: list[Edge]
    marks: list[Mark]
    caption: str
