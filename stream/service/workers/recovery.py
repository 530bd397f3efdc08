"""What has to be sent again before a state that lost readings is whole."""

import numpy as np

from gridverdict.models.grid.quantities import NEVER, QUANTITIES
from gridverdict.models.grid.state import GridState
from gridverdict.stream.messages.wording import count

_NOUNS = {"gen": "generator", "branch": "branch", "dcline": "DC line"}


def unconfirmed(state: GridState, since: float) -> str:
    """What has had no reading after `since`, in words. It is empty once the state is whole.

    Any load or status may have changed unseen. Other values count only if the feed is known to send them.
    """
    arrays = state.export()
    grid = state.grid
    # Events cannot name the branches that the reader adds, one for each internal node.
    branches = len(grid.branches.r) - int(grid.buses.internal.sum())
    sizes = {"gen": len(grid.generators.bus), "branch": branches, "dcline": len(grid.dclines.from_bus)}
    doubtful = {kind: np.zeros(size, bool) for kind, size in sizes.items()}
    for name, quantity in QUANTITIES.items():
        if quantity.kind in sizes:
            size = sizes[quantity.kind]
            times = arrays.get(f"{name}_time", np.full(size, NEVER))[:size]
            doubtful[quantity.kind] |= (times <= since) & (name.endswith("_on") | (times > NEVER))

    # Stale is older than the newest reading by more than the given time, so this counts those read up to `since`.
    _, stale, never_read = state.freshness(state.time - since - 1e-6 if since > NEVER else np.inf)
    numbers = {"load bus": stale + never_read} | {_NOUNS[kind]: int(rows.sum()) for kind, rows in doubtful.items()}
    return ", ".join(count(number, noun) for noun, number in numbers.items() if number)
