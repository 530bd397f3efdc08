"""What the readers of powerio's element lists share."""

from typing import Any

import powerio

from gridverdict.models.readers.assembly import (
    CostRow,
)
from gridverdict.models.readers.tables import Label

Record = dict[str, Any]

POWERMODELS = "powermodels-json"
WITH_IDS = ("cgmes", "xiidm")  # in other formats, powerio makes up its uids


def label_of(network: powerio.BalancedNetwork, element: Any, *buses: int, circuit: object = None) -> Label:
    """PSS/E and its like know an element by its buses and a short id, which powerio leaves out where it is 1."""
    if network.source_format in WITH_IDS:
        return Label(element["uid"], element.get("name"))
    extras = element.get("extras") or {}
    circuit = circuit or extras.get("id") or extras.get("psse_ckt") or 1
    return Label(":".join([*map(str, buses), str(circuit).strip()]), element.get("name"))


def cost_row(cost: Any) -> CostRow:
    return None if cost is None else [cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]]
