"""The two parts of a proof, its chain and its tail, as arrays and as text."""

import base64
import zlib
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Floats, Ints

TANGENT, NEAR_RATING, FAR_RATING = range(3)  # the kinds of cut

_MOST_BYTES = 2**26  # of one part, unpacked; far above any that is written, and it bounds what a bad file can cost
_COUNTS = 6
_NO_INTS = np.zeros(0, np.int64)
_NO_FLOATS = np.zeros(0)


class Cycles(NamedTuple):
    """Closed walks. A branch k is k + 1 if it is passed forwards, and −(k + 1) if backwards."""

    length: Ints = _NO_INTS
    branch: Ints = _NO_INTS


class Cuts(NamedTuple):
    """Tangents to the convex constraints, each of which holds whatever its `a` and `b`."""

    branch: Ints = _NO_INTS
    kind: Ints = _NO_INTS
    a: Floats = _NO_FLOATS
    b: Floats = _NO_FLOATS


class Steps(NamedTuple):
    """Weighted sums of rows. A target j + 1 bounds variable j from below, −(j + 1) from above, and 0 is absurdity."""

    target: Ints = _NO_INTS
    length: Ints = _NO_INTS
    row: Ints = _NO_INTS
    weight: Floats = _NO_FLOATS


class Part(NamedTuple):
    """Steps, with the rows beyond the grid's own that they use. Its floats are all exact in 32 bits."""

    flipped: Ints = _NO_INTS
    cycles: Cycles = Cycles()
    cuts: Cuts = Cuts()
    steps: Steps = Steps()


def write_part(part: Part) -> str:
    flipped, cycles, cuts, steps = part
    counts = np.array([len(each) for each in (flipped, *cycles, cuts.branch, steps.target, steps.row)])
    arrays = (counts, flipped, *cycles, *cuts, *steps._replace(row=np.diff(steps.row, prepend=0)))
    words = b"".join(array.astype("<f4" if array.dtype.kind == "f" else "<i4").tobytes() for array in arrays)
    planes = np.frombuffer(words, np.uint8).reshape(-1, 4).T.tobytes()  # like bytes together compress far better
    return base64.b64encode(zlib.compress(planes)).decode()


def read_part(name: str, text: str) -> Part:
    """Raises `InputError` unless the text is a whole part. Whether it fits a grid is not checked here."""
    try:
        stream = zlib.decompressobj()
        planes = stream.decompress(base64.b64decode(text, validate=True), _MOST_BYTES)
        words = np.frombuffer(planes, np.uint8).reshape(4, -1).T.copy().view("<i4").ravel()
        flipped, cycles, walked, cuts, count, weights = words[:_COUNTS].tolist()
    except (ValueError, zlib.error):
        raise InputError(f"proof: its {name} is damaged and cannot be unpacked") from None
    sizes = [_COUNTS, flipped, cycles, walked, *[cuts] * 4, count, count, weights, weights]
    if not stream.eof or min(sizes) < 0 or sum(sizes) != len(words):
        raise InputError(f"proof: its {name} is not as long as its counts say")
    arrays = np.split(words, np.cumsum(sizes)[:-1])
    ints = [array.astype(np.int64) for array in arrays]
    floats = [array.view("<f4") for array in (arrays[6], arrays[7], arrays[11])]
    if not all(np.isfinite(array).all() for array in floats):
        raise InputError(f"proof: its {name} has a weight that is not a number")
    if any((lengths < 0).any() or lengths.sum() != total for lengths, total in ((ints[2], walked), (ints[9], weights))):
        raise InputError(f"proof: the lengths in its {name} do not add up")
    a, b, weight = (array.astype(float) for array in floats)
    steps = Steps(ints[8], ints[9], ints[10].cumsum(), weight)
    return Part(ints[1], Cycles(ints[2], ints[3]), Cuts(ints[4], ints[5], a, b), steps)
