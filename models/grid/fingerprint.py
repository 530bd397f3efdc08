"""A digest of a grid, to tell whether stored state belongs to it."""

import hashlib
from operator import attrgetter

import numpy as np

from gridverdict.models.grid.network import Grid

_COSTS = "polynomial segment_unit segment_slope segment_intercept"
# Snapshots hold the digest, so this list never changes, whatever fields a grid gains.
_FIELDS = (
    ("", "base_mva"),
    ("buses.", "number area in_service is_reference angle g_shunt b_shunt"),
    ("generators.", "bus q_per_p"),
    ("generators.p_cost.", _COSTS),
    ("generators.q_cost.", _COSTS),
    ("branches.", "from_bus to_bus r x g_from b_from g_to b_to tap shift"),
    ("dclines.", "from_bus to_bus"),
    ("scenario.limits.", "dcline_on"),
    ("dclines.", "p_min p_max q_from_min q_from_max q_to_min q_to_max loss_fixed loss_rate"),
    ("dclines.cost.", _COSTS),
    ("scenario.", "p_load q_load"),
    ("scenario.limits.", "gen_on p_min p_max q_min q_max v_min v_max branch_on rate angle_min angle_max"),
)


def fingerprint(grid: Grid) -> str:
    """Covers the numbers of the model, and not the case's name, comments, encoding or warnings."""
    digest = hashlib.sha256()
    for table, names in _FIELDS:
        for name in names.split():
            values = np.asarray(attrgetter(table + name)(grid), dtype=float)
            digest.update(repr(values.shape).encode())
            # One bit pattern for every NaN and for both zeros.
            digest.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()[:32]
