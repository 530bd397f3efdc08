"""Whether the equivalent circuit of a tie stands for the real one over all the flows that a scenario could have.

The voltage limits of its internal node let a tie carry about 800 per unit. The case has no such limit, so no proof may
owe its contradiction to that. It is far beyond any real flow, unless the case's base is very small for its load.
"""

from gridverdict.models.acopf.instance import Instance

_SAFE_BASE_MVA = 25.0  # from here on a tie can carry 20 GVA, which no switch does
_SAFE_LOAD = 200.0  # per unit; a quarter of what a tie can carry


def may_outgrow_ties(instance: Instance) -> bool:
    grid = instance.formulation.grid
    if grid.base_mva >= _SAFE_BASE_MVA or not (grid.buses.internal & instance.islands.energised).any():
        return False
    return bool(abs(instance.load).sum() > _SAFE_LOAD)
