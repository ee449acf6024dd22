"""Solves a whole flow shop problem as one mixed-integer program in HiGHS.

The solver has a small program of its own, but this one is written apart from it, so that tests can hold one against the
other. It knows neither promises nor `not_before`.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from benchmarks.internals.flow import due_date_costs
from solvers import Floats, Ints
from solvers.flow import Problem, demand_matrix


class MipResult(NamedTuple):
    """What HiGHS had reached when it stopped."""

    #: The cost of its best schedule.
    cost: float
    #: No schedule costs less than this.
    bound: float


def mip(problem: Problem, seconds: float, whole_units: bool = True) -> MipResult:
    """Returns the best cost that HiGHS finds in that time, and its bound.

    Without `whole_units` it may make fractions of a unit. Deliveries and overtime machines are whole in any case.
    """
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(seconds))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.passModel(_ModelBuilder(problem).build(whole_units))
    highs.run()
    info = highs.getInfo()
    return MipResult(info.objective_function_value, info.mip_dual_bound)


class _Numbering:
    """Hands out consecutive numbers for the program's columns or rows, an array at a time."""

    def __init__(self) -> None:
        self.count = 0

    def take(self, *shape: int) -> Ints:
        """Returns the next numbers, in an array of that shape."""
        numbers = self.count + np.arange(np.prod(shape)).reshape(shape)
        self.count += numbers.size
        return numbers


class _ModelBuilder:
    """Writes a problem as a program for HiGHS. Steps are numbered product after product, as in a schedule."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._demand = demand_matrix(problem)
        self._steps = [step for product in problem.products for step in product.route]
        self._first_steps = problem.steps_at[:-1]
        self._last_steps = problem.steps_at[1:] - 1
        #: Rows, columns and coefficients of the matrix. The three arrays of a term are broadcast against each other.
        self._terms: list[tuple[Ints, Ints, ArrayLike]] = []

        self._columns = _Numbering()
        #: `[step, cycle]`: the units that are made.
        self._made = self._columns.take(len(self._steps), problem.horizon)
        #: `[step, cycle]`: the units that are left after the step when the next one has taken that cycle's.
        self._waiting = self._columns.take(len(self._steps), problem.horizon)
        #: `[group, cycle]`: the overtime machines.
        self._overtime = self._columns.take(len(problem.groups), problem.horizon)
        #: `[order, cycle]`: 1 in the cycle of the delivery.
        self._delivered = self._columns.take(len(problem.orders), problem.horizon)

        self._rows = _Numbering()
        self._balance = self._rows.take(len(self._steps), problem.horizon)
        self._capacity = self._rows.take(len(problem.groups), problem.horizon)
        self._one_delivery = self._rows.take(len(problem.orders))
        self._row_lower = np.full(self._rows.count, -np.inf)
        self._row_upper = np.full(self._rows.count, np.inf)

    def build(self, whole_units: bool) -> highspy.HighsLp:
        """Returns the program."""
        self._add_stock_balance()
        self._add_capacity()
        self._add_one_delivery()
        matrix = self._matrix()
        model = highspy.HighsLp()
        model.num_row_ = self._rows.count
        model.num_col_ = self._columns.count
        model.col_cost_, model.offset_ = self._objective()
        model.col_lower_ = np.zeros(self._columns.count)
        model.col_upper_ = self._upper_bounds()
        model.integrality_ = self._integrality(whole_units)
        model.row_lower_ = self._row_lower
        model.row_upper_ = self._row_upper
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        return model

    def _add_stock_balance(self) -> None:
        """Makes the stock after each step change by what the step makes, less what is taken from it."""
        balance = self._balance
        self._terms.append((balance, self._waiting, 1))
        self._terms.append((balance[:, 1:], self._waiting[:, :-1], -1))

        # The next step can take a unit in the cycle after it was made.
        inner = np.setdiff1d(np.arange(len(self._steps)), self._last_steps)
        self._terms.append((balance[inner, 1:], self._made[inner, :-1], -1))
        self._terms.append((balance[inner], self._made[inner + 1], 1))

        # A delivery can take a unit in the very cycle of its last step.
        last = self._last_steps
        orders, products = np.nonzero(self._demand)
        self._terms.append((balance[last], self._made[last], -1))
        self._terms.append((balance[last[products]], self._delivered[orders], self._demand[orders, products, None]))

        opening_stock = np.zeros(balance.shape)
        opening_stock[:, 0] = [
            units for product in self._problem.products for units in (product.stock or [0] * len(product.route))
        ]
        self._row_lower[balance] = opening_stock
        self._row_upper[balance] = opening_stock

    def _add_capacity(self) -> None:
        """Keeps each group's work in a cycle within its regular time and its overtime."""
        problem = self._problem
        groups = [step.group for step in self._steps]
        unit_times = np.array([[step.time] for step in self._steps])
        overtime_time = problem.by_cycle([group.overtime_time for group in problem.groups])
        self._terms.append((self._capacity[groups], self._made, unit_times))
        self._terms.append((self._capacity, self._overtime, -overtime_time))
        self._row_upper[self._capacity] = problem.by_cycle([group.capacity for group in problem.groups])

    def _add_one_delivery(self) -> None:
        """Has each order delivered in exactly one cycle."""
        self._terms.append((self._one_delivery[:, None], self._delivered, 1))
        self._row_lower[self._one_delivery] = 1
        self._row_upper[self._one_delivery] = 1

    def _matrix(self) -> Any:
        """Returns all terms as one sparse matrix, stored by column."""
        terms = [[array.ravel() for array in np.broadcast_arrays(*term)] for term in self._terms]
        rows, columns, coefficients = (np.concatenate(arrays) for arrays in zip(*terms, strict=True))
        return sparse.csc_matrix((coefficients.astype(float), (rows, columns)))

    def _objective(self) -> tuple[Floats, float]:
        """Returns the cost of each column, and a constant for holding the opening stock that orders want.

        A unit is charged for holding from its first step to the horizon, and its delivery refunds the rest of that.
        """
        problem = self._problem
        holding_costs = problem.by_cycle([product.holding_cost for product in problem.products])
        holding_to_horizon = holding_costs[:, ::-1].cumsum(axis=1)[:, ::-1]
        costs = np.zeros(self._columns.count)
        costs[self._made[self._first_steps]] = holding_to_horizon
        costs[self._overtime] = problem.by_cycle([group.overtime_cost for group in problem.groups])
        costs[self._delivered] = due_date_costs(problem) - self._demand @ holding_to_horizon
        wanted_stock = np.minimum([sum(product.stock) for product in problem.products], self._demand.sum(axis=0))
        return costs, float(wanted_stock @ holding_to_horizon[:, 0])

    def _upper_bounds(self) -> Floats:
        problem = self._problem
        upper = np.full(self._columns.count, np.inf)
        upper[self._made[self._first_steps]] = problem.by_cycle([product.supply for product in problem.products])
        upper[self._overtime] = problem.by_cycle([group.overtime_machines for group in problem.groups])
        return upper

    def _integrality(self, whole_units: bool) -> list[highspy.HighsVarType]:
        is_whole = np.zeros(self._columns.count, bool)
        is_whole[self._made] = whole_units
        is_whole[self._overtime] = True
        is_whole[self._delivered] = True
        return [highspy.HighsVarType.kInteger if whole else highspy.HighsVarType.kContinuous for whole in is_whole]
