"""Builds flow shops for the solver: Chang and Hsieh's example, and seeded ones of any size."""

import numpy as np

from solvers import Ints
from solvers.flow import Group, Order, Problem, Product, Step

#: The time that one machine works in a cycle. This and the costs are the paper's, and hold for every shop here.
CYCLE = 32
#: For one machine and cycle.
OVERTIME_COST = 10
#: For one unit and cycle.
HOLDING_COST = 0.04
#: For one order and cycle.
EARLINESS_COST = 10
TARDINESS_COST = 100
#: A generated shop's orders are all due within this share of its horizon.
BOOKED_SHARE = 0.85


def chang_hsieh() -> Problem:
    """Returns the shop of section 6 of the paper.

    Two cells of its order table are hard to read, so the paper's totals cannot be matched.
    """
    unit_times = [
        [1, 3, 1, 7, 1, 3, 4, 0, 4],
        [1, 3, 1, 9, 1, 3, 0, 5, 4],
        [1, 3, 1, 7, 3, 4, 4, 0, 4],
        [1, 3, 1, 0, 0, 3, 0, 5, 4],
    ]
    # A row has the units of each product, and then the due cycle.
    order_table = np.array([
        (90, 64, 0, 0, 7), (0, 0, 192, 128, 10), (198, 0, 0, 0, 12), (0, 120, 0, 0, 12), (0, 0, 192, 128, 14),
        (192, 0, 0, 0, 16), (0, 136, 0, 0, 16), (192, 0, 0, 0, 18), (0, 120, 0, 0, 17), (0, 384, 0, 0, 22),
        (0, 0, 0, 192, 22), (384, 0, 0, 0, 26), (0, 520, 0, 0, 30), (384, 0, 0, 0, 30), (400, 0, 0, 0, 35),
        (368, 0, 0, 0, 38), (0, 512, 0, 0, 38), (0, 0, 300, 0, 42), (0, 0, 468, 0, 46), (192, 0, 0, 512, 46),
    ])  # fmt: skip
    return _problem(
        unit_times=np.array(unit_times),
        machines=np.array([14, 40, 40, 40, 40, 40, 6, 5, 40]),
        overtime_machines=np.array([14, 20, 20, 20, 20, 20, 6, 5, 20]),
        quantities=order_table[:, :-1],
        due_cycles=order_table[:, -1],
        horizon=50,
    )


def random_flow_shop(seed: int, products: int, groups: int, orders: int, horizon: int) -> Problem:
    """Returns a shop in which every third group needs overtime to meet the order book.

    Every product begins at the first group, and skips each later one with a chance of 15 %. An order has one or two
    products. Overtime can double any group's machines.
    """
    rng = np.random.default_rng(seed)
    unit_times = rng.integers(1, 10, (products, groups)) * (rng.random((products, groups)) < 0.85)
    unit_times[:, 0] = 1
    quantities = np.zeros((orders, products), int)
    for row in quantities:
        ordered = rng.choice(products, rng.integers(1, 3), replace=False)
        row[ordered] = rng.integers(40, 400, len(ordered))
    due_cycles = np.sort(rng.integers(groups, int(horizon * BOOKED_SHARE), orders))

    working_cycles = horizon * BOOKED_SHARE - groups
    machines_needed = quantities.sum(axis=0) @ unit_times / CYCLE / working_cycles
    is_bottleneck = np.arange(groups) % 3 == 2
    machines = np.ceil(machines_needed * np.where(is_bottleneck, 0.7, 1.6)).astype(int)
    return _problem(unit_times, machines, machines, quantities, due_cycles, horizon)


def _problem(
    unit_times: Ints, machines: Ints, overtime_machines: Ints, quantities: Ints, due_cycles: Ints, horizon: int
) -> Problem:
    """Returns a problem with the paper's costs, from tables in the paper's form.

    `unit_times` is `[product, group]`, with 0 where the product skips the group. `quantities` is `[order, product]`.
    `due_cycles` count from 1.
    """
    groups = [
        Group(CYCLE * regular, overtime_machines=extra, overtime_time=CYCLE, overtime_cost=OVERTIME_COST)
        for regular, extra in zip(machines.tolist(), overtime_machines.tolist(), strict=True)
    ]
    products = [
        Product([Step(group, time) for group, time in enumerate(row) if time], HOLDING_COST)
        for row in unit_times.tolist()
    ]
    orders = [
        Order({product: units for product, units in enumerate(row) if units}, due - 1, EARLINESS_COST, TARDINESS_COST)
        for row, due in zip(quantities.tolist(), due_cycles.tolist(), strict=True)
    ]
    return Problem(horizon, groups, products, orders)
