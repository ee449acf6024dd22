"""Builds linear and mixed-integer programs a whole array of variables at a time, and solves them with HiGHS."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from solvers.arrays import Floats, Ints
from solvers.budget import Meter


class Solution(NamedTuple):
    """A solution is the best that HiGHS has found for a program, which need not be optimal."""

    #: The value of every variable. Index it with an array that `Program.variables` returned.
    values: Floats
    objective: float
    #: No solution has a lower objective than this.
    bound: float


class Program:
    """A program minimises a linear cost. Its variables and constraints are handled as arrays of their numbers."""

    def __init__(self) -> None:
        # Each block of variables or constraints is an array with a row for each of their properties.
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[list[Any]] = []

    def variables(
        self, *shape: int, cost: ArrayLike = 0, least: ArrayLike = 0, most: ArrayLike = math.inf, whole: bool = False
    ) -> Ints:
        """Adds an array of variables, to whose shape the costs and limits are broadcast, and returns their numbers."""
        return _added(self._columns, shape, cost, least, most, whole)

    def constraints(self, *shape: int, least: ArrayLike = -math.inf, most: ArrayLike = math.inf) -> Ints:
        """Adds an array of constraints, each of which limits the sum of its terms, and returns their numbers."""
        return _added(self._rows, shape, least, most)

    def add(self, constraints: ArrayLike, variables: ArrayLike, factors: ArrayLike = 1) -> None:
        """Adds terms: the three are broadcast together, and each factor times its variable joins its constraint."""
        self._terms.append([part.ravel() for part in np.broadcast_arrays(constraints, variables, factors)])

    def solve(
        self, meter: Meter | None = None, start: Floats | None = None, kept: Ints | None = None, **options: float
    ) -> Solution | None:
        """Returns the best solution that is found in the meter's time, or None if no feasible one is.

        `start` has values to begin from, for as many of the first variables as it is long. The variables in `kept` are
        fixed at those values. `options` are passed to HiGHS.
        """
        cost, least, most, whole = np.hstack(self._columns)
        limits = np.hstack(self._rows)
        rows, columns, factors = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csc_matrix((factors.astype(float), (rows, columns)), (limits.shape[1], len(cost)))
        matrix.eliminate_zeros()
        if start is not None and kept is not None:
            least[kept] = most[kept] = np.where(whole[kept], np.rint(start[kept]), start[kept])
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = cost
        model.col_lower_ = least
        model.col_upper_ = most
        model.row_lower_, model.row_upper_ = limits
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        if whole.any():
            model.integrality_ = [highspy.HighsVarType(int(kind)) for kind in whole]
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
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
    """Appends a block with those properties, and returns the numbers of its entries in that shape."""
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([np.broadcast_to(values, shape).ravel() for values in properties], float))
    return np.arange(first, first + math.prod(shape)).reshape(shape)
