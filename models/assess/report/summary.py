"""One sentence for the person on call."""

from gridverdict.models.contract.verdict import Action, Outcome

OFF_MW = 0.01

# What to do to one element, and to several.
WORDING = {
    "p_max": ("run gen {id} up to {to} MW, {by} above its maximum", "run {count} units {total} MW above their maximum"),
    "p_min": (
        "back gen {id} down to {to} MW, {by} below its minimum",
        "back {count} units down {total} MW below their minimum",
    ),
    "q_max": (
        "let gen {id} supply {to} MVAr, {by} above its limit",
        "let {count} units supply {total} MVAr more than their limits",
    ),
    "q_min": (
        "let gen {id} go down to {to} MVAr, {by} below its limit",
        "let {count} units go {total} MVAr below their limits",
    ),
    "v_max": ("let bus {id} rise to {to} pu", "let {count} buses rise up to {most} pu above their voltage limit"),
    "v_min": ("let bus {id} fall to {to} pu", "let {count} buses fall up to {most} pu below their voltage limit"),
    "rate": (
        "load branch {id} to {to} MVA, {by} above its rating",
        "load {count} branches up to {most} MVA above their ratings",
    ),
    "angle_max": (
        "let branch {id} open to {to}°",
        "let {count} branches open up to {most}° past their upper angle limit",
    ),
    "angle_min": (
        "let branch {id} open to {to}°",
        "let {count} branches open up to {most}° past their lower angle limit",
    ),
    "p_load": ("shed {by} MW at bus {id}", "shed {total} MW at {count} buses"),
    "q_load": ("shed {by} MVAr at bus {id}", "shed {total} MVAr at {count} buses"),
    "feed": ("curtail {by} MW fed in at bus {id}", "curtail {total} MW fed in at {count} buses"),
    "off": ("take gen {id} off", "take {count} units off ({total} MW of minimum output)"),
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
    return WORDING[kind][len(actions) > 1].format(id=actions[0].id, count=len(actions), **shown)


def _figure(value: float, digits: int) -> str:
    """With more digits where rounding would show a real move as nothing."""
    return f"{value:,.{digits}f}" if abs(value) >= 10**-digits else f"{value:.6f}".rstrip("0").rstrip(".")
