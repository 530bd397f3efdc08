"""Proofs by bound tightening: each step narrows one range, until one is empty. See docs/tightening.md."""

import base64
import hashlib
import zlib
from collections import defaultdict
from itertools import accumulate, islice
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from gridverdict.stream.verify.independent.balls import Refuted, ball, require
from gridverdict.stream.verify.independent.network import Network
from gridverdict.stream.verify.independent.proof import cut_off_size
from gridverdict.stream.verify.independent.ranges import Contradiction, Ranges, Variable
from gridverdict.stream.verify.independent.rows import ONE, BranchRows, Row, balances, cycle
from gridverdict.stream.verify.independent.slacks import Slacks

_MOST_BYTES = 2**28  # of a part once it is inflated
_ROWS_PER_BRANCH = 9


class Part(NamedTuple):
    """A proof's chain, or its tail."""

    flipped: list[int]
    cycles: list[list[int]]
    cuts: list[tuple[int, int, float, float]]
    steps: list[tuple[int, list[tuple[int, float]]]]  # a target, and the weight on each of its rows


def check_tightening(network: Network, slacks: Slacks, proof: dict[str, Any], lower: arb) -> None:
    ceiling = proof["ceiling"]
    require(hashlib.sha256(proof["chain"].encode()).hexdigest() == proof["sha256"], "its chain has another hash")
    shown = ball(ceiling) + cut_off_size(network, slacks, network.dead)
    require(ceiling > 0 and shown >= lower, "its proof does not show as much as slack.lower")
    parts = [_decode(proof[name]) for name in ("chain", "tail") if proof.get(name)]
    try:
        chain = _Chain(Ranges(network, slacks, ceiling, {row + 1 for row in parts[0].flipped}))
        for part in parts:
            chain.run(part)
    except Contradiction:
        return
    raise Refuted("its proof ends in no contradiction")


class _Chain:
    """Runs steps. A branch's rows are kept until its bounds change."""

    def __init__(self, ranges: Ranges) -> None:
        self._ranges = ranges
        self._branches = {number: BranchRows(ranges, number) for number in ranges.sides}
        self._balances = balances(ranges, self._branches)
        self._kept: dict[int, dict[int, Row]] = defaultdict(dict)
        for number in self._branches:
            ranges.apply_rules(number)

    def run(self, part: Part) -> None:
        ranges = self._ranges
        cycles = [cycle(ranges, walk) for walk in part.cycles]
        cuts = [self._cut(*each) for each in part.cuts]
        for target, weights in part.steps:
            left: dict[Variable, arb] = defaultdict(arb)
            variable = ranges.variables[abs(target) - 1]
            if target:
                left[variable] += 1 if target > 0 else -1
            for index, weight in weights:
                row, is_equation = self._row(index, cycles, cuts)
                require(index >= 0 and (is_equation or weight >= 0), "its proof has a negative weight on an inequality")
                factor = arb(weight)
                for each, value in row.terms.items():
                    left[each] -= factor * value
            bound = self._least(left)
            if not target and bound.is_finite() and bound > 0:
                raise Contradiction
            if target and ranges.narrow(variable, *((bound, None) if target > 0 else (None, -bound))):
                self._follow(*variable)

    def _follow(self, name: str, number: int) -> None:
        own = [number] if name in ("P", "Q", "l", "delta") and number in self._branches else []
        for branch in self._ranges.branches_at[number] if name == "v" else own:
            self._ranges.apply_rules(branch)
            self._kept[branch].clear()

    def _least(self, terms: dict[Variable, arb]) -> arb:
        """Within the present bounds. Not finite where the sum has no lower bound."""
        low = self._ranges.low
        high = self._ranges.high
        total = arb(0)
        for variable, factor in terms.items():
            if variable == ONE:
                total += factor
            elif factor > 0 or factor < 0:
                total += factor * (low if factor > 0 else high)[variable]
            elif not factor.is_zero():
                total += (factor * low[variable]).union(factor * high[variable])
        return total

    def _cut(self, row: int, kind: int, a: float, b: float) -> Row:
        require(kind in (0, 1, 2), "its proof has a cut of no known kind")
        return self._branches[row + 1].cut(kind, ball(a), ball(b)) if row + 1 in self._branches else Row()

    def _row(self, index: int, cycles: list[Row], cuts: list[Row]) -> tuple[Row, bool]:
        """The row, and whether it is an equation."""
        if index < len(self._balances):
            return self._balances[index], True
        index -= len(self._balances)
        after_branches = index - _ROWS_PER_BRANCH * len(self._ranges.network.case.branches)
        if after_branches < 0:
            number = index // _ROWS_PER_BRANCH + 1
            j = index % _ROWS_PER_BRANCH
            kept = self._kept[number]
            if j not in kept:
                kept[j] = self._branches[number].row(j).or_void() if number in self._branches else Row()
            return kept[j], j == 0
        if after_branches >= len(cycles):
            return cuts[after_branches - len(cycles)], False
        angles = cycles[after_branches]
        turns = (self._least(angles.terms) / (2 * arb.pi())).lower().ceil()  # the fewest that the bounds leave
        return angles - 2 * arb.pi() * turns, False


def _decode(text: str) -> Part:
    planes = np.frombuffer(zlib.decompressobj().decompress(base64.b64decode(text), _MOST_BYTES), np.uint8)
    words = planes.reshape(4, -1).T.tobytes()
    read = 0

    def take(count: int, kind: str = "<i4") -> list[Any]:
        nonlocal read
        require(count >= 0, "its proof has a negative count")
        read += 4 * count
        return np.frombuffer(words, kind, count, read - 4 * count).tolist()

    flips, cycles, walked, cuts, steps, entries = take(6)
    flipped = take(flips)
    lengths = take(cycles)
    walks = iter(take(walked))
    cut_rows = list(zip(take(cuts), take(cuts), take(cuts, "<f4"), take(cuts, "<f4"), strict=True))
    targets = take(steps)
    sizes = take(steps)
    weights = zip(accumulate(take(entries)), take(entries, "<f4"), strict=True)
    return Part(
        flipped,
        [list(islice(walks, length)) for length in lengths],
        cut_rows,
        [(target, list(islice(weights, size))) for target, size in zip(targets, sizes, strict=True)],
    )
