"""A small shop as a mixed-integer program. Where a cell holds only a few units, prices say little about what fits."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from solvers.budget import Meter
from solvers.compiled import Ints
from solvers.flow.plant import Plant

#: The most steps and orders, times cycles, that are worth trying, and the nodes that the search may take.
SMALL, NODES = 500, 300


class Exact(NamedTuple):
    #: As the dual counts.
    bound: float
    production: Ints
    deliveries: Ints


def is_small(plant: Plant) -> bool:
    return (len(plant.group) + len(plant.delivery)) * int(plant.limit.shape[1]) <= SMALL


def branch_and_bound(plant: Plant, meter: Meter, seconds: float) -> Exact | None:
    horizon, steps, last = plant.limit.shape[1], np.arange(len(plant.group)), plant.steps_at[1:] - 1
    counts = np.array([len(steps), len(steps), len(plant.limit), len(plant.delivery)])
    made, waiting, overtime, delivered = np.split(
        np.arange(counts.sum() * horizon).reshape(-1, horizon), counts.cumsum()[:-1]
    )
    balance, cell, once = made, overtime - made.size, made.size + overtime.size + np.arange(len(plant.delivery))
    inner, first, scarce = np.setdiff1d(steps, last), plant.steps_at[:-1], plant.material >= 0
    order = np.repeat(np.arange(len(plant.delivery)), np.diff(plant.items_at))
    terms: list[tuple[Any, Any, Any]] = [
        (balance, waiting, 1),
        (balance[:, 1:], waiting[:, :-1], -1),
        (balance[inner, 1:], made[inner, :-1], -1),
        (balance[inner], made[inner + 1], 1),
        (balance[last], made[last], -1),
        (balance[last[plant.item_product]], delivered[order], plant.item_units[:, None]),
        (cell[plant.group], made, plant.time[:, None]),
        (cell[plant.material[scarce]], made[first[scarce]], 1),
        (cell, overtime, -plant.machine_time),
        (once[:, None], delivered, 1),
    ]
    rows, columns, values = (
        np.concatenate([np.broadcast_arrays(*term)[n].ravel() for term in terms]) for n in range(3)
    )
    matrix = sparse.csc_matrix((values.astype(float), (rows, columns)))
    allowed, cost, upper = np.isfinite(plant.delivery), np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
    cost[made[first]], cost[overtime] = plant.holding, plant.rate * plant.machine_time
    cost[delivered], upper[delivered] = np.where(allowed, plant.delivery, 0.0), allowed
    upper[overtime] = np.rint((plant.limit - plant.regular) / np.maximum(plant.machine_time, 1e-9))
    stock = np.where(plant.stock[:, None] >= 0, plant.limit[plant.stock], 0.0).ravel()
    model, highs = highspy.HighsLp(), highspy.Highs()  # type: ignore[no-untyped-call]
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, np.zeros_like(cost), upper
    model.row_lower_ = np.r_[stock, np.full(overtime.size, -np.inf), np.ones(len(once))]
    model.row_upper_ = np.r_[stock, plant.regular.ravel(), np.ones(len(once))]
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(cost)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_max_nodes", NODES)
    highs.setOptionValue("time_limit", seconds)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(meter.spent))
    highs.passModel(model)
    highs.run()
    if not highs.getSolution().value_valid:
        return None
    found = np.rint(highs.getSolution().col_value).astype(np.int64)
    return Exact(highs.getInfo().mip_dual_bound, found[made], found[delivered].argmax(axis=1))
