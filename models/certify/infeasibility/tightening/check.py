"""A proof by bound tightening as a verdict carries it, and its check."""

import hashlib
from functools import lru_cache
from typing import Annotated

import msgspec

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.cut_off import cut_off_slack
from gridverdict.models.certify.infeasibility.proofs import Proof, WireProof
from gridverdict.models.certify.infeasibility.tightening.model import FlowModel
from gridverdict.models.certify.infeasibility.tightening.parts import Part, read_part
from gridverdict.models.contract.errors import InputError

_REMEMBERED = 8  # chains; a stream repeats a few, and unpacking one takes about as long as checking it


class TighteningProof(Proof, tag="tightening"):
    """Steps that leave no operating point with a slack of size `ceiling` or less."""

    ceiling: Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)]
    sha256: str
    tail: str
    chain: str | None = None  # left out of a stream's verdicts once it has been sent

    def to_wire(self) -> WireProof:
        """The chain is shared and not copied, since every verdict of a stream may hold it."""
        return {"version": self.version, "kind": self.kind(), **msgspec.structs.asdict(self)}


def name_of(chain: str) -> str:
    return hashlib.sha256(chain.encode(errors="replace")).hexdigest()


def after(instance: Instance, ceiling: float, chain: Part, *more: Part) -> FlowModel:
    """The model once the steps of these parts have run."""
    model = FlowModel(instance, ceiling, chain.flipped)
    for part in (chain, *more):
        model.use(part.cycles, part.cuts)
        model.run(part.steps)
    return model


def check_tightening(instance: Instance, proof: TighteningProof) -> float:
    if proof.chain is None:
        raise InputError(f"proof: its chain {proof.sha256[:12]} was sent with another verdict")
    model = after(instance, proof.ceiling, _chain(proof.chain, proof.sha256), read_part("tail", proof.tail))
    return proof.ceiling + cut_off_slack(instance) if model.contradiction > 0 else 0.0


@lru_cache(_REMEMBERED)
def _chain(text: str, name: str) -> Part:
    if name_of(text) != name:
        raise InputError("proof: its chain does not have the hash that it gives")
    return read_part("chain", text)
