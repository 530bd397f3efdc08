"""The ranges of the options, for callers whose values no command line has checked."""

import math
from numbers import Integral, Real
from typing import get_args

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Norm, ObjectiveName

WIDEST_EMERGENCY_BAND = 0.5  # per unit; more is a band in per cent


def check_options(options: Options) -> Options:
    """Raises `InputError` for a value that is out of range, or not a number at all."""
    check_choice("norm", options.norm, get_args(Norm))
    check_choice("method", options.method, ("nlp", "sdp"))
    check_choice("objective", options.objective, (*get_args(ObjectiveName), None))
    for name, least in (("order", 1), ("cures", 0)):
        value = getattr(options, name)
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    for name in ("proof_seconds", "stale_after", "min_violation", "emergency_band", "ramp_minutes", "scan_seconds"):
        value = getattr(options, name)
        is_optional = name in ("ramp_minutes", "scan_seconds")
        if value is None and is_optional:
            continue
        if not isinstance(value, Real) or not float(value) >= 0:
            raise InputError(f"{name} must be 0 or more, not {value!r}")
        if is_optional and math.isinf(value):
            raise InputError(f"{name} must be finite; leave it out to turn it off")
    if options.emergency_band > WIDEST_EMERGENCY_BAND:
        raise InputError(
            f"emergency_band is in per unit, and at most {WIDEST_EMERGENCY_BAND:g}, not {options.emergency_band:g}"
        )
    return options


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
