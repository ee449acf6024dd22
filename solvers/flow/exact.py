"""A small shop as a mixed-integer program. Where a cell holds only a few units, prices say little about what fits."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Ints
from solvers.budget import Meter
from solvers.flow.plant import Plant
from solvers.program import Program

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
    inner, first, scarce = np.setdiff1d(steps, last), plant.steps_at[:-1], plant.material >= 0
    order, allowed = np.repeat(np.arange(len(plant.delivery)), np.diff(plant.items_at)), np.isfinite(plant.delivery)
    holding, program = np.zeros((len(steps), horizon)), Program()
    holding[first], extra = plant.holding, np.rint((plant.limit - plant.regular) / np.maximum(plant.machine_time, 1e-9))
    made = program.variables(*holding.shape, cost=holding, whole=True)
    waiting = program.variables(*holding.shape, whole=True)
    overtime = program.variables(*extra.shape, cost=plant.rate * plant.machine_time, most=extra, whole=True)
    delivered = program.variables(*allowed.shape, cost=np.where(allowed, plant.delivery, 0.0), most=allowed, whole=True)

    stock = np.where(plant.stock[:, None] >= 0, plant.limit[plant.stock], 0.0)
    balance = program.constraints(*holding.shape, least=stock, most=stock)
    program.add(balance, waiting)
    program.add(balance[:, 1:], waiting[:, :-1], -1)
    program.add(balance[inner, 1:], made[inner, :-1], -1)
    program.add(balance[inner], made[inner + 1])
    program.add(balance[last], made[last], -1)
    program.add(balance[last[plant.item_product]], delivered[order], plant.item_units[:, None])

    cell = program.constraints(*extra.shape, most=plant.regular)
    program.add(cell[plant.group], made, plant.time[:, None])
    program.add(cell[plant.material[scarce]], made[first[scarce]])
    program.add(cell, overtime, -plant.machine_time)
    program.add(program.constraints(len(allowed), 1, least=1, most=1), delivered)

    if (solution := program.solve(meter, mip_max_nodes=NODES, time_limit=seconds)) is None:
        return None
    found = np.rint(solution.values).astype(np.int64)
    return Exact(solution.bound, found[made], found[delivered].argmax(axis=1))
