"""HiGHS's simplex method, for a run of linear programs that differ little from one to the next."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.numerics.arrays import Floats, Ints

_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex strategies
_DEVEX = 1  # steepest-edge weights cost more to set up than these short solves take
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": _DEVEX,
}


class Optimum(NamedTuple):
    """At an optimum, cost − duals·matrix is what the bounds on the columns bear."""

    value: float
    x: Floats
    duals: Floats


class Simplex:
    """Minimises over rows and columns with bounds. Each solve starts from the basis of the last.

    The primal method suits a run in which the cost changes, and the dual one a run in which the rows do.
    """

    def __init__(self, tolerance: float, *, primal: bool) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        self._highs.setOptionValue("primal_feasibility_tolerance", tolerance / 10)
        self._highs.setOptionValue("simplex_strategy", _PRIMAL if primal else _DUAL)
        self._names: list[int] = []

    def load(self, matrix: csr_array, names: Ints, rows: tuple[Floats, Floats], columns: tuple[Floats, Floats]) -> None:
        """With as many columns as before. A row with the name of an earlier one takes its place in the basis."""
        basis = self._highs.getBasis()
        status = dict(zip(self._names, basis.row_status, strict=False))
        self._names = names.tolist()
        height, width = matrix.shape
        by_row = int(highspy.MatrixFormat.kRowwise)
        minimise = int(highspy.ObjSense.kMinimize)
        sparse = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        continuous = np.zeros(width, np.int32)
        self._highs.passModel(
            width, height, matrix.nnz, by_row, minimise, 0.0, np.zeros(width), *columns, *rows, *sparse, continuous
        )
        if basis.valid:
            basis.row_status = [status.get(name, highspy.HighsBasisStatus.kBasic) for name in self._names]
            basis.alien = True  # HiGHS then mends it if it is singular or incomplete
            self._highs.setBasis(basis)

    def minimise(self, cost: Floats, seconds: float) -> Optimum | None:
        """None if the program is infeasible or unbounded, or if the solver gives up."""
        highs = self._highs
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = highs.getSolution()
        return Optimum(highs.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual))
