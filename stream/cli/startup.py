"""A quick start for `solve`, which on a small case spends nearly all its time on loading libraries."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

OBJECTS_BETWEEN_COLLECTIONS = 100_000  # imports make many objects and next to no garbage


@contextmanager
def quick_start() -> Iterator[None]:
    """Enter it before any thread starts, as it hides a module for a moment."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares the last collection, of memory that is about to be given back anyway
    try:
        _import_pyomo_alone()
        yield
    finally:
        gc.set_threshold(*thresholds)


def _import_pyomo_alone() -> None:
    """Pyomo loads `scipy.stats` as soon as it sees SciPy, in most of a second. Unseen, that waits until it is used."""
    scipy = importlib.import_module("scipy")
    del sys.modules["scipy"]
    try:
        importlib.import_module("pyomo.common")
    finally:
        sys.modules["scipy"] = scipy
