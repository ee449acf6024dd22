"""Ten times the operations in ten times the time, beside backward loading with PASA; and how soon a search stops."""

import resource
import time

import numpy as np

from benchmarks.shops import engineer_to_order, expected_cost
from solvers import Budget
from solvers.assembly import solve, warm_up

RUNS = ((50, 40, 16, 3), 1), ((50, 40, 16, 3), 5), ((500, 40, 16, 3), 10), ((500, 40, 40, 5), 10)

if __name__ == "__main__":
    warm_up()
    print("operations  machines  budget    took  cost each  / loading-pasa's  peak MB")
    for shape, seconds in RUNS:
        problem, began = engineer_to_order(3, *shape).problem(), time.perf_counter()
        schedule, size = solve(problem, Budget(seconds)).schedule, len(problem.operations)
        took, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        own, plain = (expected_cost(problem, s) for s in (schedule, solve(problem, method="loading-pasa").schedule))
        figures = size, len(problem.machines), seconds, took, own / size, own / plain, peak
        print("{:10} {:9} {:5} s {:5.1f} s {:10.2f} {:17.2f} {:8.0f}".format(*figures))
    problem, delays = engineer_to_order(3).problem(), []
    for after in np.linspace(0.2, 1.8, 17):
        moment = time.perf_counter() + after
        solve(problem, Budget(2, interrupted=lambda moment=moment: time.perf_counter() > moment))
        delays.append(1000 * (time.perf_counter() - moment))
    print(f"interrupted at 2,000 operations, it returns after {np.median(delays):.0f} ms, at most {max(delays):.0f} ms")
