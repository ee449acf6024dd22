"""Seeded engineer-to-order shops of any size, as settings and events."""

from dataclasses import dataclass

import numpy as np

from solvers.assembly import Machine, Mode, Operation, Order, Problem, Schedule, forecast
from tests.support.shop import hour, op, order


@dataclass
class Works:
    """Works round the clock, and holds all its orders at hour 0."""

    machines: dict[str, dict[str, str]]
    orders: list[dict]

    def problem(self) -> Problem:
        """For the solver alone, in hours."""
        groups = [machine["group"] for machine in self.machines.values()]
        operations: list[Operation] = []
        for number, item in enumerate(self.orders):
            first = len(operations)
            for step in item["operations"]:
                modes = [Mode(m, step["duration"], step["sd"]) for m, g in enumerate(groups) if g == step["machine"]]
                operations.append(Operation(number, modes, [first + n for n in step["after"]], step["holding_cost"]))
        terms = [Order(hour(item["due"]), item["earliness_cost"], item["tardiness_cost"]) for item in self.orders]
        return Problem([Machine()] * len(groups), terms, operations)


def expected_cost(problem: Problem, schedule: Schedule) -> float:
    """On samples that no search has seen."""
    return forecast(problem, schedule, min(20_000, 4_000_000 // len(problem.operations))).cost.expected


def engineer_to_order(seed: int, orders: int = 50, size: int = 40, groups: int = 16, per_group: int = 3) -> Works:
    """Chains of machining that meet in assemblies, with due dates that load the busiest group to 90 %.

    As in Earl, Song and Hicks, holding a part costs 1 % of the work in it, and lateness twice its earliness.
    """
    rng = np.random.default_rng(seed)
    load, book = np.zeros(groups), []
    for number in range(orders):
        steps, critical_path = _product(rng, size, groups)
        for step in steps:
            load[int(step["machine"][1:])] += step["duration"] / per_group
        due, value = round(load.max() / 0.9 + critical_path * rng.uniform(0.7, 1.1)), steps[-1]["holding_cost"]
        book.append(order(f"SO-{number + 1}", due, *steps, earliness_cost=value, tardiness_cost=2 * value))
    return Works({f"g{g}-{n + 1}": {"group": f"g{g}"} for g in range(groups) for n in range(per_group)}, book)


def _product(rng: np.random.Generator, size: int, groups: int) -> tuple[list[dict], float]:
    benches = max(2, groups // 4)
    steps: list[dict] = []
    work: list[float] = []
    path: list[float] = []

    def add(group: int, mean: float, spread: float, inputs: list[int]) -> int:
        mean = round(mean, 1)
        work.append(mean + sum(work[n] for n in inputs))
        path.append(mean + max((path[n] for n in inputs), default=0))
        steps.append(op(len(steps), f"g{group}", mean, sd=spread * mean, holding_cost=work[-1] / 100, after=inputs))
        return len(steps) - 1

    def part(count: int) -> int:
        if count > 9:
            branches = int(rng.integers(2, 4))
            inputs = [part(1 + int(n)) for n in rng.multinomial(count - 1 - branches, [1 / branches] * branches)]
            return add(rng.integers(benches), rng.uniform(4, 14), 0.3, inputs)
        chain: list[int] = []
        for _ in range(count):
            chain = [add(rng.integers(benches, groups), rng.uniform(1, 9), 0.15, chain)]
        return chain[0]

    last = part(size)
    return steps, path[last]
