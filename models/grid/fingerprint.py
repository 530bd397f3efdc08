"""A digest of a grid, to tell whether stored state belongs to it."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass

import numpy as np

from gridverdict.models.grid.network import Grid


def fingerprint(grid: Grid) -> str:
    """Covers every number of the model, and not the case's name, comments, encoding or warnings."""
    digest = hashlib.sha256()
    for part in (grid.base_mva, grid.buses, grid.generators, grid.branches, grid.dclines, grid.scenario):
        for values in _arrays(part):
            digest.update(repr(values.shape).encode())
            # One bit pattern for every NaN and for both zeros.
            digest.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()[:32]


def _arrays(part: object) -> Iterator[np.ndarray]:
    if is_dataclass(part):
        for field in fields(part):
            yield from _arrays(getattr(part, field.name))
    else:
        yield np.asarray(part, dtype=float)
