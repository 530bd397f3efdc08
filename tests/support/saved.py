"""The four-bus fixture, saved in each format by other people's writers."""

import json
import shutil
from pathlib import Path

import numpy as np
import powerio
from scipy.io import savemat

from tests.support.ring import RING, ring

_POWERIO = {
    "pandapower-json": "ring.json",
    "powermodels-json": "ring.json",
    "psse": "ring.raw",
    "psse34": "ring.raw",
    "psse35": "RING.RAW",
    "psse-rawx": "ring.rawx",
    "cgmes": "ring",
    "xiidm": "ring.xiidm",
    "powerworld": "ring.aux",
    "pslf": "ring.epc",
}
FORMATS = ["mat", "py", "json", "cgmes-zip", *_POWERIO]
WITH_COSTS = {"mat", "py", "json", "pandapower-json", "powermodels-json", "powerworld"}


def saved_as(name, folder):
    if name == "cgmes-zip":
        return Path(shutil.make_archive(folder / "ring", "zip", saved_as("cgmes", folder)))
    path = folder / _POWERIO.get(name, f"ring.{name}")
    lists = {key: np.asarray(value).tolist() for key, value in ring().items()}
    if name == "mat":
        savemat(path, {"mpc": ring()})
    elif name == "json":
        path.write_text(json.dumps(lists))
    elif name == "py":
        path.write_text(f"def ring():\n    return {lists!r}\n")
    else:
        powerio.emit(powerio.parse(RING), name, path)
    return path
