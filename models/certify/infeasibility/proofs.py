"""What all kinds of proof have in common, and the plain form in which a verdict carries one."""

from typing import Any, Literal, Self

import msgspec

from gridverdict.models.contract.errors import InputError

VERSION: Literal[1] = 1

# Rounding margins are relative, so nothing may come near underflow or overflow.
SMALLEST = 1e-60
LARGEST = 1e60

WireProof = dict[str, Any]  # a proof as `Verdict.proof` holds it


class Proof(msgspec.Struct, tag_field="kind"):
    """A proof that no operating point meets the limits.

    Each kind is a subclass with a `tag` of its own, and has a row in the table of checks in `checker.py`.
    """

    version: Literal[1]

    @classmethod
    def kind(cls) -> str:
        return str(cls.__struct_config__.tag)

    @classmethod
    def from_wire(cls, wire: object) -> Self:
        """Raises `InputError` if a field is missing or has the wrong type."""
        try:
            return msgspec.convert(wire, cls)
        except (msgspec.ValidationError, OverflowError) as error:
            raise InputError(f"proof: {str(error).replace('$.', '')}") from None

    def to_wire(self) -> WireProof:
        return {"version": self.version, **msgspec.json.decode(msgspec.json.encode(self))}


def kind_of(proof: object) -> str:
    """Raises `InputError` unless the proof names a kind and has a version that this release can read."""
    if not isinstance(proof, dict) or not isinstance(proof.get("kind"), str):
        raise InputError("proof: expected an object with a version and a kind")
    version = proof.get("version")
    if type(version) is not int or version != VERSION:
        raise InputError(f"proof: its version is {version!r}, and this release reads version {VERSION}")
    return str(proof["kind"])
