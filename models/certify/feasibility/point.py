"""An operating point exactly as it is published, since that is what a certificate must be about."""

import math
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import strict


class Point(NamedTuple):
    """Voltages and outputs. Every row of the case has an entry; those that are not live are ignored."""

    vm: Floats
    va_deg: Floats
    power: Floats  # MW and MVAr, laid out as the formulation's controls p, q, dc_p, dc_q_from and dc_q_to


class Publisher:
    """Turns z into a point, with each island's reference at the angle that the case gives it."""

    def __init__(self, instance: Instance) -> None:
        formulation = instance.formulation
        islands = instance.islands
        self._formulation = formulation
        self._count = formulation.power_count
        reference = np.zeros(islands.count + 1, np.int64)
        reference[islands.label[islands.reference]] = islands.reference
        self._reference = reference[islands.label]
        angle = np.degrees(formulation.grid.buses.angle[self._reference]).round(12)
        self._angle = angle - 360 * np.round(angle / 360)
        self._tied = np.flatnonzero(formulation.tied)

    def __call__(self, z: Floats) -> Point:
        formulation = self._formulation
        n = self._formulation.buses
        point = Point(np.empty(n), np.empty(n), z[2 * n : 2 * n + self._count] * formulation.grid.base_mva)
        _to_polar(z, self._reference, self._angle, point.vm, point.va_deg)
        if len(tied := self._tied):
            point.power[formulation.control["q"][tied]] = formulation.q_ratio[tied] * point.power[tied]
        return point


@strict
def _to_polar(z: Floats, reference: Ints, angle: Floats, vm: Floats, va_deg: Floats) -> None:
    n = len(vm)
    for i in range(n):
        e = z[i]
        f = z[n + i]
        e_ref = z[reference[i]]
        f_ref = z[n + reference[i]]
        vm[i] = math.sqrt(e * e + f * f)
        va_deg[i] = math.degrees(math.atan2(f * e_ref - e * f_ref, e * e_ref + f * f_ref)) + angle[i]
