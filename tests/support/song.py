"""Example 1 of Song, Hicks and Earl (2001). Job 6's mean is 14: the paper's 16 contradicts its own Table 1."""

import numpy as np

from benchmarks.instances.events import op, order
from solvers.assembly import Machine, Mode, Operation, Order, Problem, Schedule

#: Job: machine, mean, holding cost, inputs. The paper's figure is lost; the tree follows from the holding costs.
JOBS = {
    12: (3, 2.25, 0.0225, []),
    4: (1, 8.12, 0.0812, []),
    11: (1, 8.55, 0.0855, []),
    10: (4, 14, 0.2480, [11, 12]),
    9: (6, 14, 0.3880, [10]),
    5: (2, 11.18, 0.1118, []),
    8: (2, 1.54, 0.0154, []),
    7: (2, 0.41, 0.0041, []),
    3: (5, 14, 0.3330, [4, 5]),
    6: (5, 14, 0.1594, [7, 8]),
    2: (4, 28, 0.6130, [3]),
    1: (6, 28, 1.4405, [2, 6, 9]),
}
INDEX = {job: i for i, job in enumerate(JOBS)}
DUE, EARLINESS, TARDINESS = 180, 1.4405, 2.8809


def sd(job):
    return JOBS[job][1] * (0.3 if job <= 4 else 0.1)


def problem(service_level=0.0, targets=()):
    operations = [
        Operation(0, [Mode(machine, mean, sd(job))], [INDEX[j] for j in inputs], holding, service_level=service_level)
        for job, (machine, mean, holding, inputs) in JOBS.items()
    ]
    return Problem([Machine()] * 7, [Order(DUE, EARLINESS, TARDINESS)], operations, targets, "normal")


def schedule(releases=None):
    """The paper's sequence, which is the order of JOBS."""
    release = np.array([releases[job] for job in JOBS]) if releases else np.zeros(12)
    return Schedule(np.arange(12), np.array([job[0] for job in JOBS.values()]), release, np.zeros(12, bool))


SETTINGS = {"distribution": "normal", "machines": {f"r{n}": {} for n in range(1, 7)}, "solve_iterations": 2000}


def created():
    operations = (
        op(job, f"r{machine}", mean, sd=sd(job), holding_cost=holding, after=inputs)
        for job, (machine, mean, holding, inputs) in JOBS.items()
    )
    return order("P1", DUE, *operations, earliness_cost=EARLINESS, tardiness_cost=TARDINESS)
