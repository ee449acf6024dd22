"""A chain of 3 enterprises, 30 workstations and 200 scenarios on one core and on two; and the genetic search."""

import multiprocessing
import os
import re
import time
from pathlib import Path

import numpy as np

from daemon.cli.executors import executor_for
from solvers.capacity import front, solve
from solvers.capacity.flows import flows
from solvers.capacity.network import network_of
from solvers.capacity.scenarios import sample
from tests.support.chains import chain, hypervolume, problem_of, random_line


def timed(work, *arguments, **options):
    began = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - began


def peak(process: int) -> float:
    """In MB."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1024


def study(seed: int) -> None:
    problem = problem_of(**chain(seed))
    alone, one = timed(solve, problem)
    with executor_for(2, None) as executor:
        shared, two = timed(solve, problem, executor=executor)
        network = network_of(problem)
        scenarios = sample(problem, network, 200, np.random.default_rng(0), True)
        plans = np.random.default_rng(0).integers(1, 4, (50, len(network.usable)))
        apart = [timed(flows, network, scenarios, plans, own)[1] for own in (None, executor)]
        memory = peak(os.getpid()) + sum(peak(worker.pid) for worker in multiprocessing.active_children())
    assert alone.chain.profit == shared.chain.profit
    found = shared.chain
    gain, gap = found.advantage.mean / found.mean_value_profit.mean, found.gap / found.profit.mean
    print(f"{seed:4} {one:7.1f} s {two:8.1f} s {apart[0] / apart[1]:13.2f} {gain:+16.1%} {gap:11.0%} {memory:17.0f}")


def fronts(size: int) -> None:
    shares, times = [], np.zeros(2)
    for line in (random_line(seed, size) for seed in range(5)):
        (exact, genetic), took = zip(*(timed(front, line, method) for method in ("exact", "genetic")), strict=True)
        corner = 1.01 * exact.points[-1].cost, 1.01 * exact.points[0].cycle_time
        shares.append(hypervolume(genetic.points, *corner) / hypervolume(exact.points, *corner))
        times += took
    print(f"{size} workstations: genetic has {min(shares):.2%} of the hypervolume at least, in", end=" ")
    print(f"{times[1] / times[0]:.1f} times the {times[0] / 5:.3f} s of the exact search")


if __name__ == "__main__":
    print("seed  one core  two cores  flows, 1 / 2  over mean-value  proved gap  MB, with workers")
    for seed in range(3):
        study(seed)
    for size in (4, 10, 20):
        fronts(size)
