"""The three norms in which slack and distance are measured."""

from typing import Literal

import numpy as np

from gridverdict.models.numerics.arrays import Floats

Norm = Literal["l1", "l2", "linf"]
DUAL: dict[Norm, Norm] = {"l1": "linf", "l2": "l2", "linf": "l1"}


def vector_norm(values: Floats, norm: Norm) -> float:
    if norm == "l2":
        return float(np.sqrt(values @ values))
    return float(abs(values).sum() if norm == "l1" else abs(values).max(initial=0))
