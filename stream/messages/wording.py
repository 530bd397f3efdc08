"""Actions, moves and violations in words, the same in the terminal, in spreadsheets, in alerts and on pages."""

import math
from collections import Counter

from gridverdict.models.contract.limits import LIMITS, Unit
from gridverdict.models.contract.verdict import (
    Action,
    Cure,
    Move,
    OutageOutcome,
    Readings,
    Security,
    Setpoint,
    Verdict,
    Violation,
)

# The element and the noun of each kind of limit. Those of a DC line can be violated, but never moved.
_LIMITS = {kind: (str(limit.element), limit.noun) for kind, limit in LIMITS.items()} | {
    "dc_p_min": ("DC line", "minimum flow"),
    "dc_p_max": ("DC line", "maximum flow"),
}
_MOST_DECIMALS = 9  # no figure of a verdict is more exact than this


def name_element(kind: str, number: int | None, name: str | None = None) -> str:
    return f"{kind} {number} ({name})" if name else f"{kind} {number}"


def element_of(limit: str, number: int, name: str | None = None) -> str:
    return name_element(_LIMITS[limit][0], number, name)


def noun_of(limit: str) -> str:
    return _LIMITS[limit][1]


def name_limit(limit: str, number: int, name: str | None = None) -> str:
    return f"{element_of(limit, number, name)} {noun_of(limit)}"


def name_mover(move: Move) -> str:
    if move.gen is None:
        return name_element("DC line", move.dcline, move.name)
    return name_element("gen", move.gen, move.name)


def _decimals(value: float, usual: int) -> int:
    """More than usual where a small value would otherwise keep under two digits, or none."""
    if not 0 < abs(value) < 1:
        return usual
    return min(max(usual, 1 - math.floor(math.log10(abs(value)))), _MOST_DECIMALS)


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text


def figure(value: float, unit: Unit) -> str:
    text = _trimmed(f"{value:.{_decimals(value, 4 if unit == 'pu' else 2)}f}")
    return "0" if text == "-0" else text


def megawatts(value: float, decimals: int = 1) -> str:
    """Such as `2,850.0`, or `0.009` on a feeder."""
    needed = _decimals(value, decimals)
    text = f"{value:,.{needed}f}"
    return _trimmed(text) if needed > decimals else text


def _pair(first: float, second: float, unit: Unit) -> tuple[str, str]:
    """Two figures, with more digits where they would look the same."""
    shown = figure(first, unit), figure(second, unit)
    return shown if shown[0] != shown[1] else (f"{first:.9g}", f"{second:.9g}")


def describe_action(action: Action) -> str:
    before, after = _pair(action.from_, action.to, action.unit)
    return f"{name_limit(action.limit, action.id, action.name)} from {before} to {after} {action.unit}"


def describe_move(move: Move) -> str:
    before, after = _pair(move.from_mw, move.to_mw, "MW")
    return f"{'raise' if move.to_mw > move.from_mw else 'lower'} {name_mover(move)} from {before} to {after} MW"


def describe_setpoint(setpoint: Setpoint) -> str:
    before, after = _pair(setpoint.from_pu, setpoint.to_pu, "pu")
    return f"set the voltage at {name_element('bus', setpoint.bus, setpoint.name)} from {before} to {after} pu"


def describe_violation(violation: Violation) -> str:
    value, bound = _pair(violation.value, violation.bound, violation.unit)
    side = "above" if violation.value > violation.bound else "below"
    element = element_of(violation.limit, violation.id, violation.name)
    return f"{element} at {value} {violation.unit}, {side} its {noun_of(violation.limit)} of {bound}"


def describe_start_up(gens: list[int], actions: list[Action]) -> str:
    units = f"start gen{'s' if len(gens) > 1 else ''} {', '.join(map(str, gens))}"
    return f"{units}, with {count(len(actions), 'action') if actions else 'no limit broken'}"


def describe_outcome(outcome: OutageOutcome) -> str:
    """What an outage leads to."""
    parts = ["no power flow was found"] if outcome.status == "unsolved" else []
    lost = {"load": outcome.lost_load_mw, "generation": outcome.lost_generation_mw}
    parts += [f"{megawatts(size)} MW of {what} is lost" for what, size in lost.items() if size]
    if outcome.violations:
        parts.append(describe_violation(outcome.violations[0]) + and_more(len(outcome.violations) - 1))
    return "; ".join(parts) or ("the grid splits" if outcome.status == "islanding" else outcome.status)


def describe_cure(cure: Cure) -> str:
    if cure.verdict == "feasible":
        total = sum(abs(move.to_mw - move.from_mw) for move in cure.moves)
        steps = [*map(describe_move, largest_moves(cure.moves))] or [*map(describe_setpoint, cure.setpoints[:1])]
        rest = len(cure.moves) + len(cure.setpoints) - len(steps)
        size = f"move {megawatts(total)} MW: " if cure.moves else ""
        return f"{size}{', '.join(steps)}{and_more(rest)}" if steps else "none is needed"
    finding = "proved: no redispatch cures it" if cure.verdict == "infeasible" else "no cure was found"
    if not cure.actions:
        return finding
    return f"{finding}; take {describe_action(cure.actions[0])}{and_more(len(cure.actions) - 1)}"


def describe_study(study: Security) -> str:
    """Such as `186 outages: 170 secure, 5 violated, 9 islanding, 2 unsolved`."""
    counts = outage_counts(study)
    parts = ", ".join(f"{number:,} {status}" for status, number in counts.items())
    return f"{count(sum(counts.values()), 'outage')}: {parts}"


def describe_readings(readings: Readings) -> list[str]:
    """A phrase for each way in which the readings fall short."""
    phrases = {
        f"{count(readings.stale, 'load bus')} with a stale reading, the oldest from {readings.oldest}": readings.stale,
        f"{count(readings.never_read, 'load bus')} never read, still at the case file's value": readings.never_read,
        f"{count(readings.ignored, 'value')} ignored, as a reading with a later time stands": readings.ignored,
    }
    return [phrase for phrase, number in phrases.items() if number]


def condition(verdict: Verdict) -> str:
    """The verdict, or `violated` or `unsolved` where it is feasible but the grid is not within limits as operated."""
    if verdict.verdict == "feasible" and verdict.operated and verdict.operated.status != "within_limits":
        return verdict.operated.status
    return verdict.verdict


def outage_counts(study: Security) -> dict[str, int]:
    return {status: getattr(study, status) for status in ("secure", "violated", "islanding", "unsolved")}


def worst_outage(study: Security) -> OutageOutcome | None:
    """A radial line's outage always splits the grid, so one that does nothing else is passed over."""
    return next((each for each in study.outcomes if each.violations or each.status == "unsolved"), None)


def by_size(moves: list[Move]) -> list[Move]:
    return sorted(moves, key=lambda move: -abs(move.to_mw - move.from_mw))


def largest_moves(moves: list[Move]) -> list[Move]:
    """The largest rise and the largest fall, where there is one."""
    ordered = by_size(moves)
    rises = [move for move in ordered if move.to_mw > move.from_mw]
    falls = [move for move in ordered if move.to_mw < move.from_mw]
    return rises[:1] + falls[:1]


def shed_mw(actions: list[Action]) -> float:
    return sum((max(action.from_ - action.to, 0.0) for action in actions if action.limit == "p_load"), 0.0)


def curtailed_mw(actions: list[Action]) -> float:
    """Infeed is a negative load, so curtailing it raises the figure."""
    return sum((max(action.to - action.from_, 0.0) for action in actions if action.limit == "p_load"), 0.0)


def duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 72:
        return f"{hours // 24:,} days {hours % 24} h"
    return f"{seconds:.0f} s" if seconds < 120 else f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def and_more(number: int) -> str:
    return f", and {number:,} more" if number > 0 else ""


def count(number: int, noun: str) -> str:
    ending = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{'' if number == 1 else ending}"


def tally(outcomes: Counter[str]) -> str:
    """Such as `12 verdicts (9 feasible, 3 infeasible)`."""
    parts = [f"{outcomes[each]:,} {each}" for each in ("feasible", "infeasible", "undecided") if outcomes[each]]
    return count(outcomes.total(), "verdict") + (f" ({', '.join(parts)})" if parts else "")
