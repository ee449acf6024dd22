"""Linear and mixed-integer programs for HiGHS, written a whole array of variables at a time."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from solvers.arrays import Floats, Ints
from solvers.budget import Meter


class Solution(NamedTuple):
    #: To be indexed by what `variables` gave.
    values: Floats
    objective: float
    bound: float


class Program:
    """It is minimised. Variables and constraints are arrays of their numbers."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[list[Any]] = []

    def variables(
        self, *shape: int, cost: ArrayLike = 0, least: ArrayLike = 0, most: ArrayLike = math.inf, whole: bool = False
    ) -> Ints:
        return _added(self._columns, shape, cost, least, most, whole)

    def constraints(self, *shape: int, least: ArrayLike = -math.inf, most: ArrayLike = math.inf) -> Ints:
        return _added(self._rows, shape, least, most)

    def add(self, constraints: ArrayLike, variables: ArrayLike, factors: ArrayLike = 1) -> None:
        """The three are broadcast against each other, and each triple is a term."""
        self._terms.append([part.ravel() for part in np.broadcast_arrays(constraints, variables, factors)])

    def solve(
        self, meter: Meter | None = None, start: Floats | None = None, kept: Ints | None = None, **options: float
    ) -> Solution | None:
        """The best that is found in the meter's time. `start` has values for the first variables; those `kept` stay."""
        (cost, least, most, whole), limits = np.hstack(self._columns), np.hstack(self._rows)
        rows, columns, factors = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csc_matrix((factors.astype(float), (rows, columns)), (limits.shape[1], len(cost)))
        matrix.eliminate_zeros()
        if start is not None and kept is not None:
            least[kept] = most[kept] = np.where(whole[kept], np.rint(start[kept]), start[kept])
        model, highs = highspy.HighsLp(), highspy.Highs()  # type: ignore[no-untyped-call]
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = cost, least, most
        model.row_lower_, model.row_upper_ = limits
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        if whole.any():
            model.integrality_ = [highspy.HighsVarType(int(kind)) for kind in whole]
        for name, value in {"output_flag": False, "time_limit": meter.left if meter else math.inf, **options}.items():
            highs.setOptionValue(name, value)
        if meter:
            highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(meter.interrupted))
        highs.passModel(model)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        objective = info.objective_function_value
        return Solution(
            np.array(highs.getSolution().col_value), objective, info.mip_dual_bound if whole.any() else objective
        )


def _added(blocks: list[Floats], shape: tuple[int, ...], *properties: ArrayLike) -> Ints:
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([np.broadcast_to(values, shape).ravel() for values in properties], float))
    return np.arange(first, first + math.prod(shape)).reshape(shape)
