"""Actions and limits in words, the same in the terminal, in spreadsheets and in the report."""

from collections import Counter

from gridverdict.models.contract.limits import LIMITS, LimitKind, Unit
from gridverdict.models.contract.verdict import Action


def name_limit(limit: LimitKind, number: int) -> str:
    return f"{LIMITS[limit].element} {number} {LIMITS[limit].noun}"


def figure(value: float, unit: Unit) -> str:
    return f"{value:.{4 if unit == 'pu' else 2}f}".rstrip("0").rstrip(".")


def describe_action(action: Action) -> str:
    before = figure(action.from_, action.unit)
    after = figure(action.to, action.unit)
    if before == after:
        before = f"{action.from_:.9g}"
        after = f"{action.to:.9g}"
    return f"{name_limit(action.limit, action.id)} from {before} to {after} {action.unit}"


def shed_mw(actions: list[Action]) -> float:
    return sum((action.from_ - action.to for action in actions if action.limit == "p_load"), 0.0)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def tally(outcomes: Counter[str]) -> str:
    """Such as `12 verdicts (9 feasible, 3 infeasible)`."""
    parts = [f"{outcomes[each]:,} {each}" for each in ("feasible", "infeasible", "undecided") if outcomes[each]]
    return count(outcomes.total(), "verdict") + (f" ({', '.join(parts)})" if parts else "")
