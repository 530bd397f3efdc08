"""The one table of the kinds of limit. Policies, slacks, checks and wording all derive from it."""

from dataclasses import dataclass
from typing import Literal

Element = Literal["bus", "gen", "branch"]
Quantity = Literal["p", "q", "v", "angle", "flow", "ramp", "load"]
Unit = Literal["MW", "MVAr", "MVA", "pu", "deg"]
LimitKind = Literal[
    "p_min", "p_max", "q_min", "q_max", "v_min", "v_max", "rate", "angle_min", "angle_max", "p_load", "q_load",
    "ramp_down", "ramp_up",
]  # fmt: skip


@dataclass(frozen=True)
class Limit:
    """A kind of limit: `sign`·`quantity` may not exceed `sign`·limit at any element.

    The load to be served counts as a limit, since shedding is one of the ways in which a suggestion can give.
    """

    name: LimitKind
    element: Element
    quantity: Quantity
    sign: Literal[-1, 1]
    unit: Unit
    noun: str
    advice: str  # what to do to one element
    advice_for_many: str


# The order is that of the slacks, which stored warm starts and proofs of order 2 rely on. The loads come last.
LIMITS: dict[str, Limit] = {
    limit.name: limit
    for limit in (
        Limit(
            "p_min", "gen", "p", -1, "MW", "minimum output",
            "back {element} down to {to} MW, {by} below its minimum",
            "back {count} units down {total} MW below their minimum",
        ),
        Limit(
            "p_max", "gen", "p", 1, "MW", "maximum output",
            "run {element} up to {to} MW, {by} above its maximum",
            "run {count} units {total} MW above their maximum",
        ),
        Limit(
            "q_min", "gen", "q", -1, "MVAr", "reactive minimum",
            "let {element} go down to {to} MVAr, {by} below its limit",
            "let {count} units go {total} MVAr below their limits",
        ),
        Limit(
            "q_max", "gen", "q", 1, "MVAr", "reactive maximum",
            "let {element} supply {to} MVAr, {by} above its limit",
            "let {count} units supply {total} MVAr more than their limits",
        ),
        Limit(
            "v_min", "bus", "v", -1, "pu", "minimum voltage",
            "let {element} fall to {to} pu",
            "let {count} buses fall up to {most} pu below their voltage limit",
        ),
        Limit(
            "v_max", "bus", "v", 1, "pu", "maximum voltage",
            "let {element} rise to {to} pu",
            "let {count} buses rise up to {most} pu above their voltage limit",
        ),
        Limit(
            "angle_min", "branch", "angle", -1, "deg", "minimum angle",
            "let {element} open to {to}°",
            "let {count} branches open up to {most}° past their lower angle limit",
        ),
        Limit(
            "angle_max", "branch", "angle", 1, "deg", "maximum angle",
            "let {element} open to {to}°",
            "let {count} branches open up to {most}° past their upper angle limit",
        ),
        Limit(
            "rate", "branch", "flow", 1, "MVA", "rating",
            "load {element} to {to} MVA, {by} above its rating",
            "load {count} branches up to {most} MVA above their ratings",
        ),
        Limit(
            "ramp_down", "gen", "ramp", -1, "MW", "lowest output within its ramp",
            "take {element} down to {to} MW, {by} beyond its ramp",
            "take {count} units down {total} MW beyond their ramps",
        ),
        Limit(
            "ramp_up", "gen", "ramp", 1, "MW", "highest output within its ramp",
            "take {element} up to {to} MW, {by} beyond its ramp",
            "take {count} units up {total} MW beyond their ramps",
        ),
        Limit(
            "p_load", "bus", "load", -1, "MW", "load served",
            "shed {by} MW at {element}",
            "shed {total} MW at {count} buses",
        ),
        Limit(
            "q_load", "bus", "load", -1, "MVAr", "reactive load served",
            "shed {by} MVAr at {element}",
            "shed {total} MVAr at {count} buses",
        ),
    )
}  # fmt: skip


def kinds_of(*quantities: Quantity) -> tuple[str, ...]:
    return tuple(limit.name for limit in LIMITS.values() if limit.quantity in quantities)


# Those that a policy can let give. Reactive load is shed with the active load, so it has no slack of its own.
SOFT_KINDS = tuple(kind for kind in LIMITS if kind != "q_load")
# Those that are one linear row of every formulation for each element.
LINEAR_KINDS = kinds_of("p", "q", "v", "angle")
