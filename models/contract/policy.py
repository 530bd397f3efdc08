"""Which limits may give, at what weight, and how far."""

import difflib
import math
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

import msgspec

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.limits import SOFT_KINDS, kinds_of


class Rule(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Whether one limit may give, what a unit of that counts for, and how far it may go."""

    allowed: bool = True
    weight: Annotated[float, msgspec.Meta(ge=1e-3, le=1e4)] = 1.0
    cap: Annotated[float, msgspec.Meta(ge=0)] = math.inf  # in the action's unit
    cap_fraction: Annotated[float, msgspec.Meta(ge=0)] = math.inf  # of a unit's range, else of the limit itself


class Prices(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What a MW of redispatch counts for. Only their ratios matter."""

    up_price: Annotated[float, msgspec.Meta(ge=1e-3, le=1e5)] = 1.0
    down_price: Annotated[float, msgspec.Meta(ge=1e-3, le=1e5)] = 1.0
    fixed: bool = False


FIXED = Rule(allowed=False)
R = TypeVar("R", Rule, Prices)


@dataclass(frozen=True)
class Policy:
    """A rule for each kind of limit, with exceptions for single elements. A kind with no rule is hard."""

    description: str | dict[str, Any]  # what a verdict records: a built-in name or the file's contents
    rules: dict[str, Rule] = field(default_factory=dict)
    exceptions: dict[str, dict[int | str, Rule]] = field(default_factory=dict)  # by number, key or name
    physical: bool = True  # never ask a generator to consume, or a unit that cannot generate to do so
    prices: Prices = field(default_factory=Prices)
    unit_prices: dict[int | str, Prices] = field(default_factory=dict)


HARD = Policy("none")
PAPER = Policy("paper", dict.fromkeys(kinds_of("p", "q", "v"), Rule()), physical=False)
OPERATOR = Policy(
    "operator",
    {
        "p_min": Rule(),
        **dict.fromkeys(("p_max", "q_min", "q_max"), Rule(cap_fraction=0.2)),
        **dict.fromkeys(("v_min", "v_max"), Rule(cap=0.05)),
        "rate": Rule(cap_fraction=0.25),
        **dict.fromkeys(("ramp_down", "ramp_up"), Rule()),
        "p_load": Rule(weight=1000.0),
    },
)
BUILT_IN = {"operator": OPERATOR, "paper": PAPER}


def policy_from_dict(data: dict[str, Any]) -> Policy:
    """Build a policy from the tables of a policy file."""
    _refuse_unknown(data, (*SOFT_KINDS, "redispatch", "base", "physical"), "the policy")
    bases = {**BUILT_IN, "none": HARD}
    name = data.get("base", "none")
    if not isinstance(name, str) or name not in bases:
        raise InputError(f"policy: base is {name!r}; use one of {', '.join(bases)}")
    base = bases[name]
    physical = data.get("physical", base.physical)
    if not isinstance(physical, bool):
        raise InputError("policy: physical must be true or false")

    rules = dict(base.rules)
    exceptions = {}
    for kind in (kind for kind in SOFT_KINDS if kind in data):
        table = _table(data[kind], f"[{kind}]", Rule, "elements")
        elements = table.pop("elements", [])
        inherited = base.rules.get(kind, OPERATOR.rules[kind] if kind == "p_load" else Rule())
        rule = _amend(inherited, table, f"[{kind}]")
        if table or not elements:  # a list of elements alone opens no other element of the kind
            rules[kind] = rule
        exceptions[kind] = _exceptions(kind, msgspec.structs.replace(rule, allowed=True), elements)
    table = _table(data.get("redispatch", {}), "[redispatch]", Prices, "elements")
    elements = table.pop("elements", [])
    prices = _amend(Prices(), table, "[redispatch]")
    unit_prices = _exceptions("redispatch", prices, elements)
    return Policy(_without_infinities(data), rules, exceptions, physical, prices, unit_prices)


def _exceptions(kind: str, rule: R, elements: Any) -> dict[int | str, R]:
    where = f"[[{kind}.elements]]"
    if not isinstance(elements, list):
        raise InputError(f"policy: write each element as its own {where} table")
    found: dict[int | str, R] = {}
    for element in elements:
        table = _table(element, where, type(rule), "id")
        number = table.pop("id", None)
        if type(number) not in (int, str):
            raise InputError(f"policy: each {where} needs a whole number as its id, or a key or name in quotes")
        if number in found:
            raise InputError(f"policy: {where} gives id {number} twice")
        found[number] = _amend(rule, table, f"{where} {number}")
    return found


def _table(value: Any, where: str, shape: type[msgspec.Struct], extra: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"policy: {where} must be a table")
    _refuse_unknown(value, (*shape.__struct_fields__, extra), where)
    return dict(value)


def _amend(rule: R, changes: dict[str, Any], where: str) -> R:
    try:
        changes = {key: math.inf if value == "inf" else value for key, value in changes.items()}
        return msgspec.convert({**msgspec.structs.asdict(rule), **changes}, type(rule))
    except msgspec.ValidationError as error:
        raise InputError(f"policy: {where}: {str(error).replace('$.', '')}") from None


def _refuse_unknown(table: dict[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in table:
        if key not in known:
            nearest = difflib.get_close_matches(str(key), known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(known)}"
            raise InputError(f"policy: unknown key {key!r} in {where}; {hint}")


def _without_infinities(value: Any) -> Any:
    """JSON has no infinity, and a verdict must carry its policy whole."""
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinities(item) for item in value]
    return "inf" if value == math.inf else value
