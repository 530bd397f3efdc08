"""What the status page says of a grid. Its JSON is these structs, so fields may be added but never changed."""

from typing import Literal

import msgspec
from msgspec.structs import replace

from gridverdict.models.contract.verdict import (
    Action,
    Headroom,
    Operated,
    OutageOutcome,
    Readings,
    Redispatch,
    Security,
)

SCHEMA = 1
OUTAGES_SHOWN = 20  # as many as a study lists unless it is asked for all

# Whether the verdict can be relied on, or why there is none.
Standing = Literal["current", "doubtful", "elsewhere", "waiting"]


class StartUpView(msgspec.Struct):
    """The second suggestion, without its point."""

    gens: list[int]
    actions: list[Action]


class GridView(msgspec.Struct, kw_only=True):
    """One grid now. The fields from `verdict` on are the latest verdict's, without points, certificates or proofs."""

    schema: int = SCHEMA
    grid: str
    standing: Standing
    warnings: list[str] = []  # why the verdict is doubtful
    age_seconds: float | None = None
    study_age_seconds: float | None = None
    complete: bool = True  # false between a restart and the next verdict, when only the main figures are known
    verdict: str | None = None
    summary: str = ""
    reason: str | None = None
    event_id: str | None = None
    time: str | None = None
    load_mw: float | None = None
    headroom: Headroom | None = None
    actions: list[Action] = []
    operated: Operated | None = None
    redispatch: Redispatch | None = None
    start_up: StartUpView | None = None
    security: Security | None = None
    readings: Readings | None = None
    caveats: list[str] = []


class Overview(msgspec.Struct, kw_only=True):
    """Every grid of the service."""

    schema: int = SCHEMA
    grids: list[GridView]


def operated_in_brief(operated: Operated) -> Operated:
    return replace(operated, operating_point=None, certificate=None)


def study_in_brief(study: Security) -> Security:
    worst = [outcome for outcome in study.outcomes if outcome.status != "secure"][:OUTAGES_SHOWN]
    return replace(study, outcomes=[_outcome_in_brief(outcome) for outcome in worst])


def _outcome_in_brief(outcome: OutageOutcome) -> OutageOutcome:
    cure = outcome.cure and replace(outcome.cure, operating_point=None, certificate=None, proof=None)
    return replace(outcome, operating_point=None, certificate=None, cure=cure)
