"""One contingency study, in the background process. It starts from a worker's reply, so the worker spends nothing."""

import contextlib
import os
import pickle
from typing import TYPE_CHECKING

import msgspec

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.config.cases import Case
from gridverdict.stream.messages.outgoing import encode
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.service.state.snapshot import unpack

if TYPE_CHECKING:
    from gridverdict.models.assess.security.study import Study

# By grid. A study starts each outage from its last solution, so it lasts as long as the process.
_KEPT: "dict[str, tuple[Engine, Study]]" = {}


def study(grid: str, case: Case, arrays: bytes, verdict_json: bytes) -> bytes | None:
    """The study as JSON, or None if the verdict has no point to start from."""
    if grid not in _KEPT:
        from gridverdict.models.assess.security.study import Study

        network = pickle.loads(case.pickled)
        _KEPT[grid] = Engine(grid, network, case.options), Study(network, case.options)
        _yield_to_all_others()
    engine, contingencies = _KEPT[grid]
    engine.restore(unpack(arrays))
    verdict = msgspec.json.decode(verdict_json, type=Verdict)
    try:
        security = contingencies.run(engine.state.scenario, verdict)
    except Exception:
        del _KEPT[grid]  # what it kept may be the cause
        raise
    if security is None:
        return None
    security.grid = grid
    security.event_id = verdict.event_id
    security.time = verdict.time
    security.caveats = verdict.caveats
    return encode(security)


def _yield_to_all_others() -> None:
    """Studies can run without pause. Linux takes the core from an idle-class process as soon as another wakes."""
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
