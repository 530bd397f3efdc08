"""The fields that come with no evidence, so that `verify` can say what it passes on trust."""

from gridverdict.models.contract.verdict import Security, Verdict


def unchecked_in_verdict(verdict: Verdict) -> list[str]:
    """Only those that this verdict fills."""
    operated = verdict.operated
    fields = {
        "summary": True,
        "reason": verdict.reason,
        "path": True,
        "elapsed_ms": True,
        "stages": verdict.stages,
        "caveats": verdict.caveats,
        "cost_lower_bound": verdict.cost_lower_bound is not None,
        "operating_point.price": verdict.operating_point and verdict.operating_point.price,
        "binding.shadow_price": verdict.binding,
        "headroom": verdict.headroom,
        "operated.status where it is unsolved": operated and operated.status == "unsolved",
    }
    names = [name for name, is_filled in fields.items() if is_filled]
    return names + (unchecked_in_study(verdict.security) if verdict.security else [])


def unchecked_in_study(study: Security) -> list[str]:
    with_points = sum(outcome.operating_point is not None for outcome in study.outcomes)
    is_whole = with_points == study.secure + study.violated + study.islanding + study.unsolved
    fields = {
        "security's counts": not is_whole,
        "security.worst_loading": study.worst_loading is not None,
        "security.outcomes that have no point": with_points < len(study.outcomes),
        "from_mw in their cures": any(
            each.cure and each.cure.moves and not each.operating_point for each in study.outcomes
        ),
        "security.caveats": bool(study.caveats),
    }
    return [name for name, is_filled in fields.items() if is_filled]
