"""Every gauge, and how those of a verdict and of a contingency study are worked out."""

from collections.abc import Iterator
from typing import get_args

from gridverdict.models.contract.limits import LimitKind
from gridverdict.models.contract.verdict import Action, Outcome, Security
from gridverdict.stream.messages import wording
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.service.state.status import Status

LABEL_LETTERS = 120  # names come from the case file, and a Prometheus may refuse a scrape with a longer label
_IN_MEGAWATTS = ("p_min", "p_max", "p_load", "ramp_down", "ramp_up")
_OPERATED = ("within_limits", "violated", "unsolved")

# The labels and the help text of each.
GAUGES = {
    "feasible": ("grid", "1 if the latest verdict is feasible, else 0."),
    "current_verdict": ("grid verdict", "1 for the latest verdict, 0 for the other two."),
    "redispatch_needed": ("grid", "1 if the latest verdict is infeasible, or undecided with actions."),
    "slack": ("grid bound", "Bounds on the smallest relaxation, in the policy's norm."),
    "load_megawatts": ("grid", "Total load at the latest verdict."),
    "cost_per_hour": ("grid", "Cost of the latest operating point, in the case's currency."),
    "headroom_megawatts": ("grid direction", "How far all loads can move together from the latest load."),
    "shadow_price": ("grid limit id", "Cost per hour saved by easing a binding limit one unit. The ten highest."),
    "suggested_megawatts": ("grid limit", "Total size of the suggested changes in MW, by kind."),
    "suggested_actions": ("grid limit", "Number of suggested actions, by kind."),
    "first_action": ("grid action unit", "Size of the largest suggested action, which the label puts in words."),
    "start_up_units": ("grid", "Idle units that the second suggestion would start."),
    "caveats": ("grid", "Number of caveats on the latest verdict."),
    "last_verdict_timestamp_seconds": ("grid", "When the latest verdict was made."),
    "operated": ("grid status", "1 for the status of the power flow as operated, 0 for the other two."),
    "violations": ("grid", "Limits that the grid exceeds as it is operated."),
    "worst_violation": ("grid limit element bound unit", "How far the worst violation as operated is past its limit."),
    "redispatch_megawatts": ("grid", "Sum of the sizes of all moves in the least redispatch."),
    "largest_move_megawatts": ("grid direction element", "The largest move up, and the largest down."),
    "setpoint_changes": ("grid", "Voltage set-points that the redispatch changes."),
    "event_time_seconds": ("grid", "The time that the latest verdict's event carries."),
    "oldest_reading_timestamp_seconds": ("grid", "The time of the oldest load reading in the state."),
    "stale_readings": ("grid", "Load buses whose last reading is far older than the newest."),
    "never_read_loads": ("grid", "Load buses that still have the case file's value."),
    "contingencies": ("grid status", "Outages of the latest study, by how they ended."),
    "contingency_worst_loading_ratio": ("grid", "Highest flow after any outage, as a share of the emergency rating."),
    "contingency_worst": ("grid outage status", "Always 1. The worst outage of the latest study."),
    "contingencies_incurable": ("grid", "Outages of the latest study that no redispatch can cure, with a proof."),
    "last_study_timestamp_seconds": ("grid", "When the latest contingency study was published."),
    "study_event_time_seconds": ("grid", "The time that the latest study's event carries."),
    "study_duration_seconds": ("grid", "How long the latest contingency study took."),
    "last_event_timestamp_seconds": ("grid", "When the latest event for the grid was read from Kafka."),
    "last_split_timestamp_seconds": ("grid", "When the grid's events last arrived on more than one partition."),
    "queued_events": ("grid", "Events that were read and wait for their answer."),
    "consumer_lag": ("partition", "Events whose answer the broker has not acknowledged, whether read or not."),
    "alert_raised": ("grid", "1 from a raised message on the redispatch topic until the cleared one."),
    "state_lost": ("grid cause", "1 while the grid's state lacks readings that were lost."),
    "undelivered_seconds": ("", "How long the oldest unacknowledged output has waited, or 0."),
    "failing": ("cause", "1 while sessions with the broker keep failing, with the cause."),
    "broker_connected": ("", "1 while the broker answers, else 0."),
    "grid_info": ("grid case", "Always 1. Each configured grid, with the fingerprint of its case."),
    "status_page_enabled": ("", "1 if this replica shows /grids, else 0."),
    "studies_enabled": ("", "1 if this replica runs contingency studies, else 0."),
}

Sample = tuple[str, tuple[object, ...], float | None]  # a gauge, its labels' values, and its value if it has one


def as_label(value: object) -> str:
    """One line of bounded length, as it may end up in a page that someone is sent."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value))
    return text if len(text) <= LABEL_LETTERS else f"{text[: LABEL_LETTERS - 1]}…"


def verdict_samples(status: Status) -> Iterator[Sample]:
    yield "feasible", (), status.verdict == "feasible"
    yield "redispatch_needed", (), status.needs_redispatch
    yield "slack", ("lower",), status.slack_lower
    yield "slack", ("upper",), status.slack_upper
    yield "load_megawatts", (), status.load_mw
    yield "cost_per_hour", (), status.cost
    yield "caveats", (), len(status.caveats)
    yield "last_verdict_timestamp_seconds", (), status.judged_at
    yield "event_time_seconds", (), _seconds(status.event_time)
    for outcome in get_args(Outcome):
        yield "current_verdict", (outcome,), status.verdict == outcome
    if headroom := status.headroom:
        # The certified ends are fixed totals, and the load has moved since they were found.
        drift = status.load_mw - headroom.load_mw
        yield "headroom_megawatts", ("up",), max(headroom.up_mw - drift, 0.0)
        yield "headroom_megawatts", ("down",), max(headroom.down_mw + drift, 0.0)
    for limit in status.binding:
        yield "shadow_price", (limit.limit, limit.id), limit.shadow_price
    if readings := status.readings:
        yield "oldest_reading_timestamp_seconds", (), _seconds(readings.oldest)
        yield "stale_readings", (), readings.stale
        yield "never_read_loads", (), readings.never_read
    yield from _suggestion_samples(status)
    if status.operated:
        yield from _operated_samples(status)


def study_samples(study: Security, published_at: float) -> Iterator[Sample]:
    for status, number in wording.outage_counts(study).items():
        yield "contingencies", (status,), number
    yield "contingency_worst_loading_ratio", (), study.worst_loading
    yield "contingencies_incurable", (), sum(each.cure.verdict == "infeasible" for each in study.outcomes if each.cure)
    if worst := wording.worst_outage(study):
        yield "contingency_worst", (worst.name, worst.status), 1
    yield "last_study_timestamp_seconds", (), published_at
    yield "study_event_time_seconds", (), _seconds(study.time)
    yield "study_duration_seconds", (), study.elapsed_ms / 1000


def _suggestion_samples(status: Status) -> Iterator[Sample]:
    for kind in _IN_MEGAWATTS:
        yield "suggested_megawatts", (kind,), status.suggested_mw.get(kind, 0.0)
    for kind in get_args(LimitKind):
        yield "suggested_actions", (kind,), status.actions.get(kind, 0)
    if action := status.first_action:
        yield "first_action", (_without_figures(action), action.unit), abs(action.to - action.from_)
    yield "start_up_units", (), status.start_up_units


def _operated_samples(status: Status) -> Iterator[Sample]:
    for each in _OPERATED:
        yield "operated", (each,), status.operated == each
    yield "violations", (), None if status.operated == "unsolved" else status.violations
    if worst := status.worst_violation:
        element = wording.element_of(worst.limit, worst.id, worst.name)
        labels = worst.limit, element, wording.noun_of(worst.limit), worst.unit
        yield "worst_violation", labels, abs(worst.value - worst.bound)
    yield "redispatch_megawatts", (), status.redispatch_mw
    yield "setpoint_changes", (), None if status.redispatch_mw is None else status.setpoints
    for move in status.moves:
        change = move.to_mw - move.from_mw
        yield "largest_move_megawatts", ("up" if change > 0 else "down", wording.name_mover(move)), abs(change)


def _without_figures(action: Action) -> str:
    """A figure in a label would make a new series at every event."""
    element = wording.element_of(action.limit, action.id, action.name)
    if action.limit in ("p_load", "q_load"):
        return f"{'curtail infeed' if action.limit == 'p_load' and action.from_ < 0 else 'shed load'} at {element}"
    return f"{'raise' if action.to > action.from_ else 'lower'} the {wording.noun_of(action.limit)} of {element}"


def _seconds(time: str | None) -> float | None:
    return None if time is None else parse_time(time).timestamp()
