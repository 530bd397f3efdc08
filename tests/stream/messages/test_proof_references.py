"""A long chain goes out once, and a reader of the stream gets every proof back whole."""

import hashlib

import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.messages.proof_references import RESEND_AFTER, ProofResolver, ProofSender


def proof(chain, tail="t"):
    return {"kind": "tightening", "sha256": hashlib.sha256(chain.encode()).hexdigest(), "tail": tail, "chain": chain}


def test_each_chain_goes_out_once_and_every_proof_comes_back_whole():
    proofs = [proof("a"), proof("a", "u"), None, {"kind": "cut-off", "buses": [1]}, proof("b"), proof("a")]
    sent = list(map(ProofSender().send, proofs))
    assert [(each or {}).get("chain") for each in sent] == ["a", None, None, None, "b", None]
    assert list(map(ProofResolver().resolve, sent)) == proofs


def test_chain_goes_out_again_for_readers_who_join_late():
    sender = ProofSender()
    whole = [at for at in range(2 * RESEND_AFTER) if "chain" in sender.send(proof("a"))]
    assert whole == [0, RESEND_AFTER + 1]


def test_reference_to_a_missing_or_damaged_chain_names_the_cause():
    sender = ProofSender()
    first, second = sender.send(proof("a")), sender.send(proof("a"))
    resolver = ProofResolver()
    resolver.learn({**first, "chain": "damaged"})
    with pytest.raises(InputError, match="sent with another verdict"):
        resolver.resolve(second)
