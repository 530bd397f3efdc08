"""Power flows as operated and after an outage: an exact solution that follows the rules of docs/power-flow.md."""

import math
from collections import defaultdict

from flint import arb

from gridverdict.models.contract.verdict import Operated, OperatingPoint, OutageOutcome, Violation
from gridverdict.stream.verify.independent.balls import Refuted, ball, require
from gridverdict.stream.verify.independent.case import Case
from gridverdict.stream.verify.independent.existence import TOLERANCE, Solution, solution_near
from gridverdict.stream.verify.independent.limits import measures
from gridverdict.stream.verify.independent.network import Network

_NEAR = 1e-7  # per unit; the exact solution is sought this near, whatever radius is claimed
_UNLIMITED_WEIGHT = 1e4  # per unit; stands for the p_max of a unit that has none
_LISTED_AS = {f"dc_q_{end}_{side}": f"dc_q_{side}" for end in ("from", "to") for side in ("min", "max")}


def check_power_flow(case: Case, flow: Operated | OutageOutcome) -> None:
    if (point := flow.operating_point) is None:
        raise Refuted("it has no point")
    network = Network(case)
    solution = solution_near(network, point, _NEAR)
    for island in network.islands:
        _require_shared_slack(network, solution, island)
    _require_voltage_control(network, solution)
    for number, line in network.dclines.items():
        for value, given in zip(solution.dc[number], (line.p, line.q_from, line.q_to), strict=True):
            require(abs(value - network.limit("dc_p", given)) <= TOLERANCE, f"DC line {number} is off its set-point")
    _require_true_violations(network, solution, flow.violations)
    if flow.status != "islanding":
        require((flow.status == "violated") == bool(flow.violations), "its status and its violations disagree")


def emergency_case(case: Case, start: OperatingPoint | None, band: float) -> Case:
    """With the limits that hold after an outage and, if there is a `start`, with its outputs and voltages."""
    case = case.copy()
    for number, bus in case.buses.items():
        case.change("bus", number, v_min=max(bus.v_min - band, 0.0), v_max=bus.v_max + band)
    for number, branch in case.branches.items():
        rate = max(branch.rate, branch.rate_c) if branch.rate < math.inf else branch.rate_c or math.inf
        case.change("branch", number, rate=rate)
    if start:
        voltage = dict(zip(start.bus, start.vm_pu, strict=True))
        for number, p in zip(start.gen, start.p_mw, strict=True):
            case.change("gen", number, p=p, vm=voltage[case.units[number].bus])
        for line in start.dclines:
            case.change("dcline", line.dcline, p=line.p_from_mw)
    return case


def with_outage(case: Case, outcome: OutageOutcome) -> Case:
    case = case.copy()
    for kind, numbers in (("branch", outcome.branches), ("gen", outcome.generators)):
        for number in numbers:
            case.change(kind, number, on=False)
    return case


def check_outage(case: Case, outcome: OutageOutcome) -> None:
    check_power_flow(_remainder(case, outcome), outcome)


def _remainder(case: Case, outcome: OutageOutcome) -> Case:
    """Of each island, the largest part that has a source stays, and on a tie the one whose bus comes first."""
    before = Network(case)
    islands = [island for island in before.islands if not island <= before.dead]
    rank = {number: (not bus.internal, -row) for row, (number, bus) in enumerate(case.buses.items())}

    def merit(part: set[int]) -> tuple[int, int]:
        return sum(rank[bus][0] for bus in part), max(rank[bus][1] for bus in part)

    after = with_outage(case, outcome)
    lost: set[int] = set()
    while True:  # a DC line stops with either of its ends, which can leave another island with no source
        network = Network(after)
        fed = [part for part in network.islands if not part <= network.dead]
        kept = (max((part for part in fed if part <= island), key=merit, default=set()) for island in islands)
        if not (more := set(before.buses).difference(lost, *kept)):
            break
        lost |= more
        for bus in more:
            after.change("bus", bus, on=False)
    require(bool(lost) == (outcome.status == "islanding"), "its status does not say whether the grid splits")
    load = float(sum(case.buses[bus].p_load for bus in lost))
    require(abs(outcome.lost_load_mw - load) <= TOLERANCE * case.base, f"the load that is lost is {load:.6g} MW")
    return after


def _require_shared_slack(network: Network, solution: Solution, island: set[int]) -> None:
    """Each unit gives clip(p + λ·weight, p_min, p_max) to within the tolerance, for one λ."""
    lowest = []
    highest = []
    for number, unit in ((number, unit) for number, unit in network.units.items() if unit.bus in island):
        output = solution.outputs[number].real
        weight = network.limit("p", max(unit.p_max, 0)) if unit.p_max < math.inf else arb(_UNLIMITED_WEIGHT)
        if weight.is_zero():
            off = output - network.limit("p", min(max(unit.p, unit.p_min), unit.p_max))
            require(abs(off) <= TOLERANCE, f"gen {number} is off its schedule, although it shares no slack")
            continue
        added = output - network.limit("p", unit.p)
        if not _is_at(network, output, unit.p_min):
            lowest.append((added - TOLERANCE) / weight)
        if not _is_at(network, output, unit.p_max):
            highest.append((added + TOLERANCE) / weight)
    if lowest and highest:
        fits = max(each.upper() for each in lowest) <= min(each.lower() for each in highest)
        require(fits, "the units do not share the slack by the rule")


def _require_voltage_control(network: Network, solution: Solution) -> None:
    """A bus holds its first regulating unit's set-point, unless their summed Q is at the limit on the other side."""
    regulating = defaultdict(list)
    for number, unit in network.units.items():
        if unit.q_max > unit.q_min and unit.q_per_p is None:
            regulating[unit.bus].append(number)
    for bus, numbers in regulating.items():
        units = [network.units[number] for number in numbers]
        q = sum((solution.outputs[number].imag for number in numbers), arb(0))
        above = abs(solution.voltages[bus]) - ball(units[0].vm)
        not_above = above <= TOLERANCE or _is_at(network, q, sum(unit.q_min for unit in units))
        not_below = above >= -TOLERANCE or _is_at(network, q, sum(unit.q_max for unit in units))
        require(not_above and not_below, f"bus {bus} breaks the rule of voltage control")


def _is_at(network: Network, power: arb, limit: float) -> bool:
    return math.isfinite(limit) and abs(power - network.limit("p", limit)) <= TOLERANCE


def _require_true_violations(network: Network, solution: Solution, violations: list[Violation]) -> None:
    """With none listed, every limit holds over the whole ball. Otherwise each is real, and none is left out."""
    left = list(violations)

    def take(kind: str, number: int, bound: arb) -> Violation | None:
        for each in left:
            if (each.limit, each.id) == (kind, number) and abs(network.limit(kind, each.bound) - bound) <= TOLERANCE:
                left.remove(each)
                return each
        return None

    for each in measures(network, solution):
        name = f"{each.kind} {each.number}"
        if each.kind.startswith("v_") and network.buses[each.number].internal:
            continue
        if not each.excess <= 0 and (listed := take(_LISTED_AS.get(each.kind, each.kind), each.number, each.limit)):
            off = network.limit(each.kind, listed.value) - each.value
            require(not abs(off) > TOLERANCE, f"the violation of {name} has another value")
            require(each.kind not in ("p_min", "p_max"), f"{name} is exceeded, which the rule does not allow")
        else:
            holds = not each.excess > TOLERANCE if violations else each.excess <= TOLERANCE
            require(holds, f"{name} is exceeded by {float(each.excess):.2g} per unit, and not listed")
    for number in network.unserved:
        bus = network.case.buses[number]
        kind = "p_load" if bus.p_load else "q_load"
        listed = take(kind, number, network.limit(kind, getattr(bus, kind)))
        require(listed, f"the load at bus {number} has no supply, and is not listed")
    if left:
        raise Refuted(f"it lists {left[0].limit} {left[0].id} as violated, which is not so")
