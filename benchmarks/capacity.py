"""Times a capacity study on one core and on two, and compares the genetic search for a front with the exact one.

The study is of a chain of 3 enterprises and 30 workstations, planned on 200 scenarios. It needs Linux.
"""

import multiprocessing
import os
from functools import partial

from benchmarks.harness.measures import MIB, process_memory, timed
from benchmarks.harness.quality import hypervolume
from benchmarks.instances.capacity import chain, problem_of, random_line
from benchmarks.internals.capacity import scenario_programs
from daemon.studies.executors import executor_for
from solvers.capacity import front, solve

CHAIN_SEEDS = range(3)
LINE_SEEDS = range(5)
LINE_SIZES = 4, 10, 20
#: A hypervolume is measured up to a corner this far beyond the exact front's highest cost and longest cycle time.
CORNER_FACTOR = 1.01


def peak_memory_with_workers() -> int:
    """Returns the sum of the peak resident bytes of this process and of its workers."""
    pids = [os.getpid(), *(worker.pid for worker in multiprocessing.active_children() if worker.pid)]
    return sum(process_memory(pid, "VmHWM") for pid in pids)


def measure_study(seed: int) -> None:
    """Prints the row of one chain: the times, the speed-up of the scenarios alone, the plan's quality, and memory."""
    problem = problem_of(**chain(seed))
    serial, serial_seconds = timed(partial(solve, problem))
    with executor_for(workers=2, cluster=None) as executor:
        parallel, parallel_seconds = timed(partial(solve, problem, executor=executor))
        solve_programs = scenario_programs(problem, scenarios=200, plans=50)
        _, programs_serial_seconds = timed(partial(solve_programs, None))
        _, programs_parallel_seconds = timed(partial(solve_programs, executor))
        memory = peak_memory_with_workers()
    outcome = parallel.chain
    assert outcome
    assert serial.chain
    assert serial.chain.profit == outcome.profit
    speed_up = programs_serial_seconds / programs_parallel_seconds
    gain = outcome.advantage.mean / outcome.mean_value_profit.mean
    gap = outcome.gap / outcome.profit.mean
    print(
        f"{seed:4} {serial_seconds:7.1f} s {parallel_seconds:8.1f} s {speed_up:13.2f}",
        f"{gain:+16.1%} {gap:11.0%} {memory / MIB:17.0f}",
    )


def measure_fronts(size: int) -> None:
    """Prints how near the genetic front comes to the exact one on lines of that many workstations, and at what cost."""
    shares = []
    exact_total = 0.0
    genetic_total = 0.0
    for seed in LINE_SEEDS:
        line = random_line(seed, size)
        exact, exact_seconds = timed(partial(front, line, "exact"))
        genetic, genetic_seconds = timed(partial(front, line, "genetic"))
        corner = CORNER_FACTOR * exact.points[-1].cost, CORNER_FACTOR * exact.points[0].cycle_time
        shares.append(hypervolume(genetic.points, *corner) / hypervolume(exact.points, *corner))
        exact_total += exact_seconds
        genetic_total += genetic_seconds
    print(
        f"{size} workstations: genetic has {min(shares):.2%} of the hypervolume at least, in",
        f"{genetic_total / exact_total:.1f} times the {exact_total / len(LINE_SEEDS):.3f} s of the exact search",
    )


def main() -> None:
    """Prints a row for each chain, and a line for each size of line."""
    print("seed  one core  two cores  flows, 1 / 2  over mean-value  proved gap  MB, with workers")
    for seed in CHAIN_SEEDS:
        measure_study(seed)
    for size in LINE_SIZES:
        measure_fronts(size)


if __name__ == "__main__":
    main()
