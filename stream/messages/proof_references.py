"""Many verdicts share the long chain of a proof by bound tightening. It goes out once, and then only its hash."""

import hashlib
from typing import Any

from gridverdict.models.contract.errors import InputError

_Proof = dict[str, Any]

RESEND_AFTER = 1000  # references, so that a reader who joins late, or whose topic has dropped old verdicts, gets it too
_REMEMBERED = 64  # hashes; a chain that has been forgotten is only sent again


class ProofSender:
    """Shortens the proofs of one stream of verdicts. Start a new one whenever an earlier verdict may have been lost."""

    def __init__(self) -> None:
        self._references: dict[str, int] = {}

    def send(self, proof: _Proof | None) -> _Proof | None:
        """The proof as it is to be published. The one passed in is left as it is."""
        if proof is None or "chain" not in proof:
            return proof
        count = self._references.pop(proof["sha256"], RESEND_AFTER)
        is_due = count >= RESEND_AFTER
        self._references[proof["sha256"]] = 0 if is_due else count + 1
        if len(self._references) > _REMEMBERED:
            del self._references[next(iter(self._references))]
        return proof if is_due else {name: value for name, value in proof.items() if name != "chain"}


class ProofResolver:
    """Puts the chains back into the proofs of a saved stream."""

    def __init__(self) -> None:
        self._chains: dict[str, str] = {}

    def learn(self, proof: _Proof | None) -> None:
        """A chain is filed under the hash that it really has, so a damaged one cannot displace a sound one."""
        if proof and isinstance(chain := proof.get("chain"), str):
            self._chains[hashlib.sha256(chain.encode(errors="replace")).hexdigest()] = chain

    def resolve(self, proof: _Proof | None) -> _Proof | None:
        """The whole proof. Raises `InputError` if it refers to a chain that has not been seen."""
        self.learn(proof)
        if not proof or "chain" in proof or not isinstance(name := proof.get("sha256"), str):
            return proof
        if name not in self._chains:
            raise InputError(f"proof: its chain {name[:12]} was sent with another verdict, which is not among these")
        return {**proof, "chain": self._chains[name]}
