"""One sentence for the person on call."""

from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import Action, Outcome

OFF_MW = 0.01  # a minimum output that is lowered to less than this is a unit taken off

# What to do to one element, and to several: for each kind of limit, and for two cases that people name differently.
WORDING = {
    **{kind: (limit.advice, limit.advice_for_many) for kind, limit in LIMITS.items()},
    "feed": ("curtail {by} MW fed in at {element}", "curtail {total} MW fed in at {count} buses"),
    "off": ("take {element} off", "take {count} units off ({total} MW of minimum output)"),
}


def summarise(outcome: Outcome, load_mw: float, actions: list[Action], notes: list[str]) -> str:
    load = f"{load_mw:,.1f} MW"
    if outcome == "feasible":
        sentence = f"The grid can serve {load} within all limits"
    elif outcome == "infeasible":
        sentence = f"The grid cannot serve {load} within its limits"
    else:
        sentence = f"No way was found to serve {load} within limits, and none is ruled out"
    if actions:
        sentence += f": {_advice(actions)}"
    elif outcome != "feasible":
        sentence += "; no suggestion was found"
    return f"{sentence} ({'; '.join(notes)})." if notes else f"{sentence}."


def _advice(actions: list[Action]) -> str:
    groups: dict[str, list[Action]] = {}
    shed = {action.id for action in actions if action.limit == "p_load"}
    for action in actions:
        taken_off = action.limit == "p_min" and abs(action.to) < OFF_MW < action.from_
        fed_in = action.limit == "p_load" and action.from_ < 0
        if action.limit != "q_load" or action.id not in shed:  # reactive load goes with the active load
            groups.setdefault("off" if taken_off else "feed" if fed_in else action.limit, []).append(action)
    phrases = [_phrase(kind, group) for kind, group in groups.items()]
    return phrases[0] if len(phrases) == 1 else f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"


def _phrase(kind: str, actions: list[Action]) -> str:
    moves = [abs(action.to - action.from_) for action in actions]
    digits = 4 if actions[0].unit == "pu" else 1
    figures = {"to": actions[0].to, "by": moves[0], "total": sum(moves), "most": max(moves)}
    shown = {name: _figure(value, digits) for name, value in figures.items()}
    element = f"{LIMITS[actions[0].limit].element} {actions[0].id}"
    return WORDING[kind][len(actions) > 1].format(element=element, count=len(actions), **shown)


def _figure(value: float, digits: int) -> str:
    """With more digits where rounding would show a real move as nothing."""
    return f"{value:,.{digits}f}" if abs(value) >= 10**-digits else f"{value:.6f}".rstrip("0").rstrip(".")
