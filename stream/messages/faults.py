"""Why a payload is no event, in words that name the field and the element. Only rejected payloads come here."""

import difflib
import json
import math
import re
from typing import Any

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.update import ELEMENTS

MAX_DEPTH = 16  # far below the recursion limit, so that an event's meta can always be encoded again

# Each code is a metric label and part of the rejection message, so none may be renamed.
REASONS = {
    "empty": "The payload is null or blank, or the event has no update.",
    "too_large": "The event, its `id`, `grid` or `meta` is past its size limit.",
    "too_deep": "Objects and arrays are nested past the limit.",
    "malformed": "The payload is not JSON in UTF-8, or a row of a load file cannot be read.",
    "not_finite": "A number is NaN or infinite.",
    "wrong_type": "A field holds the wrong kind of value.",
    "unknown_field": "A field is misspelt or does not exist.",
    "missing_field": "A required field is absent.",
    "bad_time": "`time` cannot be read.",
    "future_time": "`time` is so far ahead that it would block later readings.",
    "unknown_grid": "The grid is not named, or is not one that is being assessed.",
    "unknown_bus": "The case has no such bus.",
    "unknown_area": "The case has no such area.",
    "unknown_row": "The case has no such generator, branch, DC line or single load.",
    "ambiguous_name": "Several elements of that kind have the name, so it takes a key or a number.",
    "duplicate": "An area or an element is given twice, in any spelling.",
    "min_above_max": "A generator's minimum would be above its maximum.",
    "out_of_range": "A value is absurd, a rating or a ramp rate is negative, or a load has nowhere to go.",
    "no_registry": "From `serve`: the payload is framed for a Schema Registry, and none is set.",
    "unknown_schema": "From `serve`: the registry has no schema with the payload's id, or it cannot be used.",
    "invalid_encoding": "From `serve`: the bytes do not fit their schema, or their batch cannot be inflated.",
    "split_grid": "From `serve`: the grid's state is on another replica, as its events are on several partitions.",
    "internal_error": "From `serve`: a fault in gridverdict kept the event from being applied.",
}

_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}

Place = tuple[str | int, ...]


def diagnose(payload: bytes, complaint: str, fields: tuple[str, ...]) -> RejectedEvent:
    """Explain the decoder's complaint about a payload whose top level may have `fields`."""
    try:
        # Python's own parser takes NaN and Infinity, so their place can be named.
        document = json.loads(payload.decode())
        check_values(document, ())
    except RejectedEvent as rejection:
        return rejection
    except UnicodeDecodeError as error:
        return RejectedEvent("malformed", f"the payload is not UTF-8 text (at byte {error.start})")
    except RecursionError:
        return RejectedEvent("too_deep", f"the payload is nested more than {MAX_DEPTH} deep")
    except json.JSONDecodeError as error:
        near = printable(error.doc[max(error.pos - 20, 0) : error.pos + 20])
        return RejectedEvent("malformed", f"broken JSON at character {error.pos + 1}, near '{near}': {error.msg}")
    except ValueError:
        return RejectedEvent("out_of_range", "a number has thousands of digits")
    return _explain(document, complaint, fields)


def check_values(value: Any, place: Place, document: Any = None) -> None:
    """Refuse deep nesting and numbers that are not finite."""
    document = document if place else value
    if isinstance(value, float) and not math.isfinite(value):
        raise RejectedEvent("not_finite", f"{_name(document, place)} is {'NaN' if value != value else 'infinite'}")
    if isinstance(value, dict | list):
        if len(place) >= MAX_DEPTH:
            raise RejectedEvent("too_deep", f"{_name(document, place[:1])} is nested more than {MAX_DEPTH} deep")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            check_values(item, (*place, key), document)


def printable(text: str, limit: int = 60) -> str:
    """A sender's text, cut short and with nothing in it that a terminal or a log would act on."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:limit])
    return shown + ("…" if len(text) > limit else "")


def _explain(document: Any, complaint: str, fields: tuple[str, ...]) -> RejectedEvent:
    if document is None:
        return RejectedEvent("empty", "the payload is null")
    parts = re.fullmatch(r"(.*?)(?: - at `\$((?:\.\w+|\[\d+\])*)`)?", complaint, re.S)
    assert parts
    problem = parts[1]
    # The complaint quotes an unknown field's name, which may itself look like a path with a huge index.
    steps = re.findall(r"\w+", parts[2] or "")
    place = tuple(int(step) if step.isdecimal() and len(step) < 19 else step for step in steps)
    where = _name(document, place)
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.S):
        known = ELEMENTS[str(place[0])].__struct_fields__ if place and place[0] in ELEMENTS else fields
        return RejectedEvent("unknown_field", f"{where} has no field '{printable(found[1])}'; {_hint(found[1], known)}")
    if found := re.fullmatch(r"Object missing required field `(\w+)`", problem):
        return RejectedEvent("missing_field", f"{where} lacks {found[1]}")
    if found := re.fullmatch(r"Expected `(.*)`, got `.*`", problem):
        wanted = [kind for kind in found[1].split(" | ") if kind != "null"]
        got = printable(json.dumps(_at(document, place), ensure_ascii=False), 40)
        kinds = " or ".join(_KINDS.get(kind, kind) for kind in wanted)
        return RejectedEvent("wrong_type", f"{where} must be {kinds}, not {got}")
    if "out of range" in problem:
        return RejectedEvent("out_of_range", f"{where} is too large a number")
    return RejectedEvent("malformed", printable(complaint, 200))


def _hint(field: str, known: tuple[str, ...]) -> str:
    spelt = field[:40].strip().lower()
    near = [name for name in known if spelt and name.startswith(f"{spelt}_")][:1]
    near = near or difflib.get_close_matches(spelt, known, n=1, cutoff=0.6)
    return f"did you mean '{near[0]}'?" if near else f"its fields are {', '.join(known)}"


def _at(document: Any, place: Place) -> Any:
    try:
        for step in place:
            document = document[step]
    except (LookupError, TypeError):  # a repeated key hid the value that the decoder saw
        return None
    return document


def _name(document: Any, place: Place) -> str:
    """Such as `loads[2].p_mw (bus 101)`."""
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{printable(step, 30)}" for step in place).lstrip(".")
    if len(place) >= 2 and place[0] in ELEMENTS and isinstance(element := _at(document, place[:2]), dict):
        key = "load" if "load" in element else ELEMENTS[str(place[0])].__struct_fields__[0]
        if type(element.get(key)) is int:
            return f"{path} ({key} {printable(str(element[key]), 20)})"
        if type(element.get(key)) is str:
            return f"{path} ({key} '{printable(element[key])}')"
    return path or "the event"
