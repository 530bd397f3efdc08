"""Finds the elements that contingencies name. It loads no solver, so a wrong name can be reported at once."""

import re
from itertools import permutations
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Contingencies, Contingency
from gridverdict.models.grid.network import Grid

_AT_BUS = re.compile(r"(\d{1,18}):\*")
_BETWEEN_BUSES = (re.compile(r"(\d+):(\d+):([^:]+)"), re.compile(r"(\d+):(\d+):(\d+):([^:]+)"))
_NOUNS = {"branch": "branch", "gen": "generator"}


class Outage(NamedTuple):
    """A contingency whose elements are given by their numbers, which count from 1."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


def resolve_contingencies(grid: Grid, contingencies: Contingencies | None) -> list[Outage]:
    """`branches`, `generators` and `all` give one for each element, whether or not it is in service."""
    if isinstance(contingencies, str):
        return _each_element(grid, contingencies)
    outages = [_resolved(grid, contingency) for contingency in contingencies or ()]
    names: set[str] = set()
    for outage in outages:
        if outage.name in names:
            raise InputError(f"two contingencies are named '{outage.name}'")
        names.add(outage.name)
    return outages


def _each_element(grid: Grid, which: str) -> list[Outage]:
    if which not in ("branches", "generators", "all"):
        raise InputError(f"contingencies must be branches, generators, all or a list, and not '{which}'")
    outages = []
    if which != "generators":
        real = np.flatnonzero(~grid.buses.internal[grid.branches.from_bus]) + 1
        outages += [Outage(f"branch {number}", branches=(number,)) for number in real.tolist()]
    if which != "branches":
        outages += [Outage(f"gen {row + 1}", generators=(row + 1,)) for row in range(len(grid.generators.bus))]
    return outages


def _resolved(grid: Grid, contingency: Contingency) -> Outage:
    try:
        if not contingency.branches and not contingency.generators:
            raise InputError("it names no branch and no generator")
        branches = {row + 1 for element in contingency.branches for row in _rows(grid, "branch", element)}
        generators = {row + 1 for element in contingency.generators for row in _rows(grid, "gen", element)}
    except InputError as error:
        raise InputError(f"contingency '{contingency.name}': {error}") from None
    return Outage(contingency.name, tuple(sorted(branches)), tuple(sorted(generators)))


def _rows(grid: Grid, kind: str, element: int | str) -> list[int]:
    labels = grid.labels[kind]
    noun = _NOUNS[kind]
    if not isinstance(element, str):
        count = len(labels.keys)
        if kind == "branch":
            count -= int(grid.buses.internal[grid.branches.from_bus].sum())
        if isinstance(element, bool) or not isinstance(element, int | np.integer) or not 1 <= element <= count:
            raise InputError(f"there is no {noun} {element}; the case numbers them 1 to {count}")
        return [int(element) - 1]
    if (row := labels.row(element)) is not None:
        return [row]
    if labels.is_ambiguous(element):
        raise InputError(f"more than one {noun} is named '{element}'; give its key or its number")
    if kind == "branch" and (rows := _at_bus(grid, element) or _between_buses(grid, element)):
        return rows
    raise InputError(f"no {noun} has the key or the name '{element}'; `inspect --json` lists them")


def _at_bus(grid: Grid, text: str) -> list[int]:
    """`101:*` is every branch at bus 101."""
    if not (found := _AT_BUS.fullmatch(text)):
        return []
    lines = grid.branches
    here = grid.buses.number == int(found[1])
    inner = grid.buses.internal[lines.from_bus]
    here[lines.from_bus[inner & here[lines.to_bus]]] = True  # a tie reaches its to bus through an internal node
    return np.flatnonzero(~inner & (here[lines.from_bus] | here[lines.to_bus])).tolist()


def _between_buses(grid: Grid, text: str) -> list[int]:
    """The buses of a key may come in any order, and the key of a three-winding transformer means all its windings."""
    labels = grid.labels["branch"]
    for pattern, parts in zip(_BETWEEN_BUSES, ([""], [":1", ":2", ":3"]), strict=True):
        if found := pattern.fullmatch(text):
            *buses, circuit = found.groups()
            for order in permutations(buses):
                rows = [labels.row(":".join([*order, circuit]) + part) for part in parts]
                if None not in rows:
                    return [row for row in rows if row is not None]
    return []
