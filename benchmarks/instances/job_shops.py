"""Reads public job shop instances as problems for the assembly solver.

A file has a header line, and then one line of whole numbers for each job.
"""

from pathlib import Path

from solvers.assembly import Machine, Mode, Operation, Order, Problem


def read_weighted_tardiness(path: Path) -> Problem:
    """Reads a job shop in Lawrence's format, and gives it due dates and weights by Singer and Pinedo's rule.

    A job's line has a machine and a duration for each operation. The job is due at 1.3 times its work, rounded down.
    """
    jobs = _read_jobs(path)
    orders = []
    operations: list[Operation] = []
    for job, numbers in enumerate(jobs):
        machines = numbers[::2]
        durations = numbers[1::2]
        for step, (machine, duration) in enumerate(zip(machines, durations, strict=True)):
            predecessors = [len(operations) - 1] if step else []
            operations.append(Operation(job, [Mode(machine, duration)], predecessors))
        orders.append(Order(due=13 * sum(durations) // 10, earliness_cost=0, tardiness_cost=_weight(job, len(jobs))))
    return _problem(orders, operations)


def read_makespan(path: Path) -> Problem:
    """Reads a flexible job shop in Brandimarte's format, as one order that is due at once and so costs its makespan.

    A job's line has its number of operations, and for each of them its number of modes, and for each of those a machine
    and a duration.
    """
    operations: list[Operation] = []
    for line in _read_jobs(path):
        numbers = iter(line)
        step_count = next(numbers)
        for step in range(step_count):
            mode_count = next(numbers)
            modes = [Mode(machine=next(numbers), mean=next(numbers)) for _ in range(mode_count)]
            predecessors = [len(operations) - 1] if step else []
            operations.append(Operation(0, modes, predecessors))
    return _problem([Order(due=0, tardiness_cost=1.0)], operations)


def _weight(job: int, jobs: int) -> int:
    """Returns 4 for the first fifth of the jobs, 1 for the last fifth, and 2 for the others."""
    if job < 0.2 * jobs:
        return 4
    return 2 if job < 0.8 * jobs else 1


def _read_jobs(path: Path) -> list[list[int]]:
    lines = path.read_text().splitlines()[1:]
    return [[int(word) for word in line.split()] for line in lines if line.strip()]


def _problem(orders: list[Order], operations: list[Operation]) -> Problem:
    last_machine = max(mode.machine for operation in operations for mode in operation.modes)
    return Problem([Machine()] * (last_machine + 1), orders, operations)
