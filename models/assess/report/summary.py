"""One sentence for the person on call."""

from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import Action, Move, Operated, Redispatch, Verdict, Violation
from gridverdict.models.grid.network import Grid

OFF_MW = 0.01  # a minimum output that is lowered to less than this is a unit taken off
MOST_NAMED = 2  # of the moves in one direction, or of the units to start; more are counted

# What to do to one element, and to several: for each kind of limit, and for two cases that people name differently.
WORDING = {
    **{kind: (limit.advice, limit.advice_for_many) for kind, limit in LIMITS.items()},
    "feed": ("curtail {by} MW fed in at {element}", "curtail {total} MW fed in at {count} buses"),
    "off": ("take {element} off", "take {count} units off ({total} MW of minimum output)"),
}
FINDINGS = {
    "feasible": "the grid can serve {load} within all limits",
    "infeasible": "the grid cannot serve {load} within its limits",
    "undecided": "no way was found to serve {load} within limits, and none is ruled out",
}


def summarise(grid: Grid, verdict: Verdict, notes: list[str]) -> str:
    """Under the redispatch objective it leads with what to do."""
    finding = FINDINGS[verdict.verdict].format(load=megawatts(verdict.load_mw))
    advice = _advice(verdict.actions) if verdict.actions else None
    trouble = _trouble(verdict.operated)
    if verdict.verdict != "feasible" and advice is None:
        sentence = f"{finding}; no suggestion was found"
    elif verdict.start_up and len(verdict.start_up.actions) < len(verdict.actions):
        sentence = f"{_start_up(grid, verdict)}: with the units that are running, {finding}"
    elif advice:
        sentence = f"{advice}: {finding}" if verdict.objective == "redispatch" else f"{finding}: {advice}"
    elif verdict.redispatch and (steps := _steps(verdict.redispatch)):
        sentence = f"{steps}: {trouble}" if trouble else f"{steps}: then {finding}"
    elif verdict.objective == "redispatch" and not trouble:
        sentence = f"as operated, the grid serves {megawatts(verdict.load_mw)} within all limits"
    else:
        sentence = f"{finding}, but {trouble}" if trouble else finding
    sentence = sentence[0].upper() + sentence[1:]
    return f"{sentence} ({'; '.join(notes)})." if notes else f"{sentence}."


def megawatts(value: float) -> str:
    return f"{value:,.1f} MW" if abs(value) >= 1 or value == 0 else f"{value:.3g} MW"


def element(kind: str, number: int | None, name: str | None) -> str:
    return f"{kind} {number} ({name})" if name else f"{kind} {number}"


def _trouble(operated: Operated | None) -> str | None:
    if operated is None or operated.status == "within_limits":
        return None
    if not operated.violations:
        return "as operated, no power flow was found"
    more = len(operated.violations) - 1
    others = f", and {more:,} more {'limits are' if more > 1 else 'limit is'} exceeded" if more else ""
    return f"as operated, {_violation(operated.violations[0])}{others}"


def _violation(violation: Violation) -> str:
    limit = LIMITS.get(violation.limit)
    digits = 4 if violation.unit == "pu" else 1
    where = element(limit.element if limit else "DC line", violation.id, violation.name)
    value, bound = (_figure(each, digits) if each else "0" for each in (violation.value, violation.bound))
    if limit and limit.quantity == "load":
        return f"{bound} {violation.unit} of load at {where} is cut off"
    return f"{where} is at {value} {violation.unit} against a {limit.noun if limit else 'limit'} of {bound}"


def _steps(redispatch: Redispatch) -> str:
    up = [move for move in redispatch.moves if move.to_mw > move.from_mw]
    down = [move for move in redispatch.moves if move.to_mw < move.from_mw]
    phrases = [f"{verb} {_moves(moves)}" for verb, moves in (("raise", up), ("lower", down)) if moves]
    if len(redispatch.setpoints) == 1:
        only = redispatch.setpoints[0]
        phrases.append(f"set {element('bus', only.bus, only.name)} to {only.to_pu:.4f} pu")
    elif redispatch.setpoints:
        phrases.append(f"change {len(redispatch.setpoints):,} voltage set-points")
    return _joined(phrases, ",") if phrases else ""


def _moves(moves: list[Move]) -> str:
    """They come largest first."""

    def size(some: list[Move]) -> str:
        return _figure(sum(abs(move.to_mw - move.from_mw) for move in some), 1)

    named = moves if len(moves) <= MOST_NAMED else moves[:1]
    phrases = [
        f"{element('gen' if move.gen else 'DC line', move.gen or move.dcline, move.name)} by {size([move])} MW"
        for move in named
    ]
    if rest := moves[len(named) :]:
        phrases.append(f"{len(rest):,} more by {size(rest)} MW in all")
    return " and ".join(phrases)


def _start_up(grid: Grid, verdict: Verdict) -> str:
    assert verdict.start_up is not None
    gens = verdict.start_up.gens
    named = gens if len(gens) <= MOST_NAMED + 1 else gens[:MOST_NAMED]
    units = [element("gen", gen, grid.labels["gen"].names[gen - 1]) for gen in named]
    if len(gens) > len(named):
        units.append(f"{len(gens) - len(named)} more units")
    then = f"; then {_advice(verdict.start_up.actions)}" if verdict.start_up.actions else ""
    return f"start {_joined(units, ',')}{then}"


def _joined(phrases: list[str], mark: str) -> str:
    if len(phrases) == 1:
        return phrases[0]
    last = " and " if mark == "," and len(phrases) == 2 and " and " not in "".join(phrases) else f"{mark} and "
    return f"{mark} ".join(phrases[:-1]) + last + phrases[-1]


def _advice(actions: list[Action]) -> str:
    groups: dict[str, list[Action]] = {}
    shed = {action.id for action in actions if action.limit == "p_load"}
    for action in actions:
        taken_off = action.limit == "p_min" and abs(action.to) < OFF_MW < action.from_
        fed_in = action.limit == "p_load" and action.from_ < 0
        if action.limit != "q_load" or action.id not in shed:  # reactive load goes with the active load
            groups.setdefault("off" if taken_off else "feed" if fed_in else action.limit, []).append(action)
    return _joined([_phrase(kind, group) for kind, group in groups.items()], ";")


def _phrase(kind: str, actions: list[Action]) -> str:
    first = actions[0]
    moves = [abs(action.to - action.from_) for action in actions]
    digits = 4 if first.unit == "pu" else 1
    figures = {"to": first.to, "by": moves[0], "total": sum(moves), "most": max(moves)}
    shown = {name: _figure(value, digits) for name, value in figures.items()}
    where = element(LIMITS[first.limit].element, first.id, first.name)
    return WORDING[kind][len(actions) > 1].format(element=where, count=len(actions), **shown)


def _figure(value: float, digits: int) -> str:
    """With more digits where rounding would show a real move as nothing."""
    return f"{value:,.{digits}f}" if abs(value) >= 10**-digits else f"{value:.6f}".rstrip("0").rstrip(".")
