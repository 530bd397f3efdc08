"""An operating point exactly as it is published, since that is what a certificate must be about."""

import math
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.program import Program
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.arrays import Floats, Ints
from gridverdict.models.compiled import exact


class Point(NamedTuple):
    """Every row of the case has an entry; those that are not live are ignored."""

    vm: Floats
    va_deg: Floats
    power: Floats  # MW and MVAr, laid out as the statement's controls p, q, dc_p, dc_q_from and dc_q_to


def power_count(statement: Statement) -> int:
    return 2 * len(statement.control["p"]) + 3 * len(statement.control["dc_p"])


class Publisher:
    """Turns z into a point, with each island's reference at the angle that the case gives it."""

    def __init__(self, program: Program) -> None:
        statement, islands = program.statement, program.islands
        self._statement, self._count = statement, power_count(statement)
        reference = np.zeros(islands.count + 1, np.int64)
        reference[islands.label[islands.reference]] = islands.reference
        self._reference = reference[islands.label]
        angle = np.degrees(statement.grid.buses.angle[self._reference]).round(12)
        self._angle = angle - 360 * np.round(angle / 360)
        self._tied = np.flatnonzero(statement.tied)

    def __call__(self, z: Floats) -> Point:
        statement, n = self._statement, self._statement.buses
        point = Point(np.empty(n), np.empty(n), z[2 * n : 2 * n + self._count] * statement.grid.base_mva)
        _to_polar(z, self._reference, self._angle, point.vm, point.va_deg)
        if len(tied := self._tied):
            point.power[statement.control["q"][tied]] = statement.q_ratio[tied] * point.power[tied]
        return point


@exact
def _to_polar(z: Floats, reference: Ints, angle: Floats, vm: Floats, va_deg: Floats) -> None:
    n = len(vm)
    for i in range(n):
        e, f, e_ref, f_ref = z[i], z[n + i], z[reference[i]], z[n + reference[i]]
        vm[i] = math.sqrt(e * e + f * f)
        va_deg[i] = math.degrees(math.atan2(f * e_ref - e * f_ref, e * e_ref + f * f_ref)) + angle[i]
