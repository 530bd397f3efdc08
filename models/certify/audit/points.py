"""A listed operating point, and the figures of its certificate."""

import math

import numpy as np

from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import Certificate, OperatingPoint
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.alpha import ALPHA_0
from gridverdict.models.numerics.arrays import Bools, Floats, Ints

# Beta and gamma are bounds that depend on a guess of σmin, so a second check finds them only to within this factor.
BOUND_FACTOR = 2.0


def read_point(grid: Grid, listed: OperatingPoint, islands: Islands) -> Point:
    """Raises `InputError` unless it lists exactly what is live."""
    dc = grid.dclines
    flows = listed.dclines
    buses = grid.buses
    nodes = listed.internal_nodes
    own = _by_row("buses", buses.number, islands.energised & ~buses.internal, listed.bus, listed.vm_pu, listed.va_deg)
    inner = [[getattr(node, name) for node in nodes] for name in ("bus", "vm_pu", "va_deg")]
    vm, va_deg = np.add(own, _by_row("internal nodes", buses.number, islands.energised & buses.internal, *inner))
    gens, lines = (np.arange(len(live)) + 1 for live in (islands.gen_live, islands.dcline_live))
    outputs = _by_row("generators", gens, islands.gen_live, listed.gen, listed.p_mw, listed.q_mvar)
    columns = [[getattr(flow, name) for flow in flows] for name in ("p_from_mw", "q_from_mvar", "q_to_mvar", "p_to_mw")]
    *ends, arriving = _by_row("DC lines", lines, islands.dcline_live, [flow.dcline for flow in flows], *columns)
    lost = (ends[0] - arriving - dc.loss_rate * ends[0]) / grid.base_mva - dc.loss_fixed
    if (abs(lost[islands.dcline_live]) > 1e-9).any():
        raise InputError("a DC line's p_to_mw is not its p_from_mw less its losses")
    if (vm < 0).any() or (abs(va_deg) > 360).any():
        raise InputError("its operating point has a negative voltage, or an angle beyond 360°")
    if len(listed.price) not in (0, len(listed.bus)):
        raise InputError("its operating point has prices for some buses only")
    return Point(vm, va_deg, np.concatenate([*outputs, *ends]))


def alpha_faults(claimed: Certificate) -> list[str]:
    """The figures of any alpha test, against each other."""
    if not 0 <= claimed.alpha <= ALPHA_0:
        return [f"certificate.alpha is {claimed.alpha:.3g}, and must be from 0 to the threshold"]
    if min(claimed.beta, claimed.gamma, claimed.radius) < 0:
        return ["its certificate has a negative figure"]
    if not math.isclose(claimed.alpha, claimed.beta * claimed.gamma, rel_tol=1e-9):
        return ["certificate.alpha is not beta times gamma"]
    return []


def certificate_faults(certifier: Certifier, scenario: Scenario, point: Point, claimed: Certificate) -> list[str]:
    """Raises `InputError` if the point has no certificate at all."""
    found = certifier.check(scenario, point, tight=True)
    if isinstance(found, Refusal):
        raise InputError(f"its operating point has no certificate: {found}")
    faults = alpha_faults(claimed)
    if 0 < claimed.gamma < found.gamma / BOUND_FACTOR:  # our guess of σmin may be the poorer one, so try theirs
        certifier.sigma_guess *= min(found.gamma / claimed.gamma, 1e30) ** 2 / BOUND_FACTOR
        again = certifier.check(scenario, point, tight=True)
        found = found if isinstance(again, Refusal) else again
    for name, least in (("radius", 1.0), ("beta", 1 / BOUND_FACTOR), ("gamma", 1 / BOUND_FACTOR)):
        value = getattr(claimed, name)
        if not value >= least * getattr(found, name):
            faults.append(f"certificate.{name} is {value:.3g}, but only {getattr(found, name):.3g} can be shown")
    return faults


def _by_row(name: str, ids: Ints, live: Bools, listed: list[int], *columns: list[float]) -> list[Floats]:
    if sorted(listed) != sorted(ids[live].tolist()) or any(len(column) != len(listed) for column in columns):
        raise InputError(f"its operating point does not list exactly the {name} that are live")
    rows = np.flatnonzero(live)[np.argsort(ids[live])]
    table = np.zeros((len(columns), len(ids)))
    table[:, rows] = np.array(columns, float)[:, np.argsort(listed)]
    if not np.isfinite(table).all():
        raise InputError(f"its operating point has a value for {name} that is not finite")
    return list(table)
