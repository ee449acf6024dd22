"""Draws small assembly problems that have every feature of the solver, for comparing it with itself."""

from dataclasses import replace

import numpy as np

from solvers.assembly import Machine, Mode, Operation, Order, Problem, Target

#: Eight hours on five days of the week, in hours from a Monday's midnight.
DAY_SHIFTS = np.array([[24.0 * day + 8, 24.0 * day + 16] for day in range(400) if day % 7 < 5])


def random_problem(seed: int, orders: int = 4, calendars: bool = False, spread: float = 0.25) -> Problem:
    """Returns orders of up to six operations, with shared parts, alternative machines and outside work.

    With `calendars`, two of the three machines work day shifts. `spread` is each duration's sd over its mean.
    """
    rng = np.random.default_rng(seed)
    machines = [Machine(DAY_SHIFTS if calendars and m else None) for m in range(3)] + [Machine(unlimited=True)]
    operations: list[Operation] = []
    for number in range(orders):
        first = len(operations)
        for n in range(rng.integers(1, 7)):
            after = (rng.choice(n, rng.integers(0, min(n, 2) + 1), replace=False) + first).tolist() if n else []
            means = {int(m): float(rng.uniform(1, 9)) for m in rng.choice(4, rng.integers(1, 3), replace=False)}
            modes = [Mode(m, mean, spread * mean) for m, mean in means.items()]
            material = float(rng.choice([0, 0, 0, 12]))
            operations.append(Operation(number, modes, after, float(rng.uniform(0, 0.5)), material))
    terms = [
        Order(float(rng.uniform(5, 90)), float(rng.uniform(0, 1)), float(rng.uniform(1, 4))) for _ in range(orders)
    ]
    return Problem(machines, terms, operations)


def with_changeovers(problem: Problem, seed: int) -> Problem:
    """Returns the problem with changeovers between three families. Some operations belong to none."""
    rng = np.random.default_rng(seed)
    tables = [rng.uniform(0, 4, (4, 3)) * (1 - np.eye(4, 3)) for _ in problem.machines]
    machines = [m._replace(setups=t[:3], first_setups=t[3]) for m, t in zip(problem.machines, tables, strict=True)]
    operations = [operation._replace(family=int(rng.integers(-1, 3))) for operation in problem.operations]
    return replace(problem, machines=machines, operations=operations)


def without_waiting_costs(problem: Problem) -> Problem:
    """Returns the problem with tardiness as its only cost, as in a classic job shop."""
    orders = [order._replace(earliness_cost=0) for order in problem.orders]
    return replace(problem, orders=orders, operations=[op._replace(holding_cost=0) for op in problem.operations])


def under_way(problem: Problem, seed: int) -> Problem:
    """Returns the problem with some first operations running, two targets, a service level and a pin."""
    rng = np.random.default_rng(seed)
    operations = list(problem.operations)
    for i, operation in enumerate(operations[:-1]):
        if not operation.after and rng.random() < 0.3:
            operations[i] = operation._replace(modes=operation.modes[:1], not_before=0.0, elapsed=rng.uniform(0, 6))
        elif rng.random() < 0.1:
            operations[i] = operation._replace(service_level=0.7)
    operations[-1] = operations[-1]._replace(not_before=80.0, pinned=True)
    targets = [Target(0, 60.0, 0.9), Target(1, 70.0, 0.5, firm=False)]
    return replace(problem, operations=operations, targets=targets)
