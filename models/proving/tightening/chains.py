"""A chain that has been found, and its use at other loads. That takes the check alone, and no solver."""

import math
from dataclasses import dataclass, replace

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.proofs import VERSION
from gridverdict.models.certify.infeasibility.tightening.check import TighteningProof, after, name_of
from gridverdict.models.certify.infeasibility.tightening.parts import Part, write_part
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.proving.bounds import LowerBound
from gridverdict.models.proving.search import Ending

LEAST_CEILING = 1e-7  # a search settles for this; each event then claims as much as the chain shows for it
SPARE = 1e-9  # the least contradiction that is published, so that a check that rounds differently confirms it too
_HIGHEST_SHARE = 0.9  # of the suggestion's size: the first of the ceilings, each of which is half the one before
_USES_PER_RISE = 4  # each try of a ceiling is a whole check, so a higher one is not tried at every event


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain with its latest tail, both written out once for all the verdicts that will carry them."""

    part: Part
    text: str
    name: str
    tail: Part
    tail_text: str
    made_anew: bool = False  # for the edge of a surplus, after the first chain proved too weak
    halvings: int = 0  # of the ceiling that held last, which is the best guess for the next event
    uses: int = 0

    @classmethod
    def of(cls, part: Part, earlier: "Chain | None") -> "Chain":
        """With the tail of the chain that it follows, which may well hold still."""
        text = write_part(part)
        if earlier:
            return replace(earlier, part=part, text=text, name=name_of(text), uses=0)
        return cls(part, text, name_of(text), Part(), write_part(Part()))

    def with_tail(self, tail: Part) -> "Chain":
        return replace(self, tail=tail, tail_text=write_part(tail))

    def bound(self, instance: Instance, upper: float | None) -> tuple[LowerBound, "Chain"]:
        """A ceiling that holds, usually the highest to a factor of 2; and this chain as it is best used next."""
        highest = max(_HIGHEST_SHARE * (upper or 1.0), LEAST_CEILING)
        last = math.ceil(math.log2(highest / LEAST_CEILING))

        def ceiling(halvings: int) -> float:
            return float(f"{max(highest / 2**halvings, LEAST_CEILING):.3g}")

        def holds(halvings: int) -> bool:
            return after(instance, ceiling(halvings), self.part, self.tail).contradiction > SPARE

        guess = min(self.halvings, last)
        if holds(guess):
            bad, good, probe = guess - 1 if self.uses % _USES_PER_RISE else -1, guess, guess - 1
        elif guess < last and holds(last):
            bad, good, probe = guess, last, guess + 1
        else:
            return LowerBound(), self
        while good - bad > 1:
            bad, good = (bad, probe) if holds(probe) else (probe, good)
            probe = (bad + good) // 2
        proof = TighteningProof(VERSION, ceiling(good), self.name, self.tail_text, self.text)
        return LowerBound(proof.ceiling, proof.to_wire()), replace(self, halvings=good, uses=self.uses + 1)


@dataclass(frozen=True)
class Tightened:
    """Even a search that proves nothing leaves a chain, which may prove loads that lie farther out."""

    ending: Ending
    chain: Chain | None = None
    proved: bool = False
    seconds: float = 0.0
    solves: int = 0

    def stage(self, bound: float) -> Stage:
        return Stage("stage 1, bound tightening", bound, self.seconds, self.solves)
