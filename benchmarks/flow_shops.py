"""Flow shops: Chang and Hsieh's, seeded ones of any size, and the whole problem as a MIP for HiGHS."""

import highspy
import numpy as np
from scipy import sparse

from solvers.flow import Group, Order, Problem, Product, Schedule, Step
from solvers.flow.plant import demand_of, lateness

CYCLE = 32


def _problem(times, regular, overtime, book, horizon) -> Problem:
    """With the paper's costs. A row of the book has the units of each product, and then the due cycle from 1."""
    groups = [Group(CYCLE * int(n), int(extra), CYCLE, 10) for n, extra in zip(regular, overtime, strict=True)]
    products = [Product([Step(g, int(time)) for g, time in enumerate(row) if time], 0.04) for row in times]
    orders = [Order({i: int(n) for i, n in enumerate(row[:-1]) if n}, int(row[-1]) - 1, 10, 100) for row in book]
    return Problem(horizon, groups, products, orders)


def chang_hsieh() -> Problem:
    """Section 6 of the paper. Two cells of its order table are hard to read, so its totals cannot be matched."""
    times = [[1, 3, 1, 7, 1, 3, 4, 0, 4], [1, 3, 1, 9, 1, 3, 0, 5, 4],
             [1, 3, 1, 7, 3, 4, 4, 0, 4], [1, 3, 1, 0, 0, 3, 0, 5, 4]]  # fmt: skip
    book = [
        (90, 64, 0, 0, 7), (0, 0, 192, 128, 10), (198, 0, 0, 0, 12), (0, 120, 0, 0, 12), (0, 0, 192, 128, 14),
        (192, 0, 0, 0, 16), (0, 136, 0, 0, 16), (192, 0, 0, 0, 18), (0, 120, 0, 0, 17), (0, 384, 0, 0, 22),
        (0, 0, 0, 192, 22), (384, 0, 0, 0, 26), (0, 520, 0, 0, 30), (384, 0, 0, 0, 30), (400, 0, 0, 0, 35),
        (368, 0, 0, 0, 38), (0, 512, 0, 0, 38), (0, 0, 300, 0, 42), (0, 0, 468, 0, 46), (192, 0, 0, 512, 46),
    ]  # fmt: skip
    return _problem(times, [14, 40, 40, 40, 40, 40, 6, 5, 40], [14, 20, 20, 20, 20, 20, 6, 5, 20], book, 50)


def generated(seed: int, products: int, groups: int, orders: int, horizon: int) -> Problem:
    """Every third group needs overtime to meet the order book."""
    rng = np.random.default_rng(seed)
    times = rng.integers(1, 10, (products, groups)) * (rng.random((products, groups)) < 0.85)
    times[:, 0] = 1
    items = np.zeros((orders, products), int)
    for row in items:
        chosen = rng.choice(products, rng.integers(1, 3), replace=False)
        row[chosen] = rng.integers(40, 400, len(chosen))
    due = np.sort(rng.integers(groups, int(horizon * 0.85), orders))
    needed = items.sum(axis=0) @ times / CYCLE / (horizon * 0.85 - groups)
    regular = np.ceil(needed * np.where(np.arange(groups) % 3 == 2, 0.7, 1.6))
    return _problem(times, regular, regular, np.column_stack((items, due)), horizon)


def mip(
    problem: Problem, seconds: float, whole_units: bool = True, frozen: Schedule | None = None
) -> tuple[float, float]:
    """The best cost that HiGHS finds, and its bound. Deliveries and overtime are whole in any case."""
    at, horizon, demand = problem.steps_at, problem.horizon, demand_of(problem)
    steps = [step for product in problem.products for step in product.route]
    sizes = len(steps), len(steps), len(problem.groups), len(demand)
    made, waiting, overtime, delivered = np.split(
        np.arange(sum(sizes) * horizon).reshape(-1, horizon), np.cumsum(sizes)[:-1]
    )
    balance, capacity, once = made, overtime - made.size, overtime.size + made.size + np.arange(len(demand))
    regular, machines, time, cost = (problem.by_cycle([group[n] for group in problem.groups]) for n in range(4))
    last = at[1:] - 1
    inner, (order, product) = np.setdiff1d(np.arange(len(steps)), last), np.nonzero(demand)
    # `waiting` is what is left after a step when the next has taken that cycle's units.
    terms = [
        (balance, waiting, 1), (balance[:, 1:], waiting[:, :-1], -1),
        (balance[inner, 1:], made[inner, :-1], -1), (balance[inner], made[inner + 1], 1),
        (balance[last], made[last], -1),
        (balance[last[product]], delivered[order], demand[order, product, None]),
        (capacity[[step.group for step in steps]], made, np.array([[step.time] for step in steps])),
        (capacity, overtime, -time), (once[:, None], delivered, 1),
    ]  # fmt: skip
    rows, columns, values = (
        np.concatenate([np.broadcast_arrays(*term)[n].ravel() for term in terms]) for n in range(3)
    )
    matrix = sparse.csc_matrix((values.astype(float), (rows, columns)))
    stock = np.zeros(made.shape)
    stock[:, 0] = [n for p in problem.products for n in (p.stock or [0] * len(p.route))]
    holding = problem.by_cycle([p.holding_cost for p in problem.products])[:, ::-1].cumsum(axis=1)[:, ::-1]
    objective, lower, upper = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
    objective[made[at[:-1]]], objective[overtime], objective[delivered] = (
        holding,
        cost,
        lateness(problem) - demand @ holding,
    )
    upper[made[at[:-1]]], upper[overtime] = problem.by_cycle([p.supply for p in problem.products]), machines
    if frozen:
        lower[made], lower[overtime] = frozen.production, frozen.overtime
        lower[delivered] = np.arange(horizon) == frozen.deliveries[:, None]
    model, highs = highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = objective, lower, upper
    model.offset_ = float(np.minimum([sum(p.stock) for p in problem.products], demand.sum(axis=0)) @ holding[:, 0])
    model.row_lower_ = np.r_[stock.ravel(), np.full(regular.size, -np.inf), np.ones(len(demand))]
    model.row_upper_ = np.r_[stock.ravel(), regular.ravel(), np.ones(len(demand))]
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    whole = np.repeat([whole_units, False, True, True], np.array(sizes) * horizon)
    model.integrality_ = [highspy.HighsVarType.kInteger if w else highspy.HighsVarType.kContinuous for w in whole]
    for option, value in {"output_flag": False, "time_limit": float(seconds), "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    highs.passModel(model)
    highs.run()
    return highs.getInfo().objective_function_value, highs.getInfo().mip_dual_bound
