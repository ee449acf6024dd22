"""Seeded assembly problems: graphs with shared parts, alternative machines and outside work."""

from dataclasses import replace

import numpy as np

from solvers.assembly import Machine, Mode, Operation, Order, Problem

DAY_SHIFTS = np.array([[24.0 * day + 8, 24.0 * day + 16] for day in range(400) if day % 7 < 5])


def random_problem(seed, orders=4, calendars=False, spread=0.25):
    rng = np.random.default_rng(seed)
    machines = [Machine(DAY_SHIFTS if calendars and m else None) for m in range(3)] + [Machine(unlimited=True)]
    operations = []
    for number in range(orders):
        first = len(operations)
        for n in range(rng.integers(1, 7)):
            after = rng.choice(n, rng.integers(0, min(n, 2) + 1), replace=False) + first if n else []
            means = {int(m): float(rng.uniform(1, 9)) for m in rng.choice(4, rng.integers(1, 3), replace=False)}
            modes = [Mode(m, mean, spread * mean) for m, mean in means.items()]
            material = float(rng.choice([0, 0, 0, 12]))
            operations.append(Operation(number, modes, list(map(int, after)), float(rng.uniform(0, 0.5)), material))
    terms = [
        Order(float(rng.uniform(5, 90)), float(rng.uniform(0, 1)), float(rng.uniform(1, 4))) for _ in range(orders)
    ]
    return Problem(machines, terms, operations)


def one_machine(*jobs, calendar=None, **fields):
    """An order of one operation for each (duration, due, earliness cost, tardiness cost)."""
    operations = [Operation(n, [Mode(0, job[0])]) for n, job in enumerate(jobs)]
    return Problem([Machine(calendar)], [Order(*job[1:]) for job in jobs], operations, **fields)


def with_changeovers(problem, seed):
    """Three families, and operations of none."""
    rng = np.random.default_rng(seed)
    tables = [rng.uniform(0, 4, (4, 3)) * (1 - np.eye(4, 3)) for _ in problem.machines]
    machines = [m._replace(setups=t[:3], first_setups=t[3]) for m, t in zip(problem.machines, tables, strict=True)]
    operations = [operation._replace(family=int(rng.integers(-1, 3))) for operation in problem.operations]
    return replace(problem, machines=machines, operations=operations)


def without_waiting_costs(problem):
    orders = [order._replace(earliness_cost=0) for order in problem.orders]
    return replace(problem, orders=orders, operations=[op._replace(holding_cost=0) for op in problem.operations])
