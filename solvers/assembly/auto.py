"""The default method: annealing finds sequences, PASA times them, and common samples choose among them."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from typing import TypeVar

import numpy as np

from solvers.assembly.loading import backward_loading
from solvers.assembly.network import mean_times, within_bounds
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import just_in_time
from solvers.assembly.pasa import Pasa
from solvers.assembly.repair import BUFFER, push_in
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import LOCAL, MOVES, Annealer
from solvers.assembly.search.model import Hedge, Model
from solvers.budget import Meter
from solvers.compiled import Ints

T = TypeVar("T")

#: A sequence that is tight on mean durations is brittle, and how much slack is best differs from shop to shop.
HEDGES = Hedge(0.25, 0.5), Hedge(1.0, 1.0), Hedge(0.5, 0.5), Hedge(0.0, 0.25), Hedge(0.5, 1.0)
#: How hot one trial after another starts.
HEATS = 0.3, 1.0, 2.0, 0.6, 1.3, 0.1, 1.0
#: The most trials that a worker's budget is cut into, and the least moves that each gets for an operation.
TRIALS, LEAST_MOVES = 10, 600
#: A worker gives up after this many trials in a row that had all the moves they can use, and gained nothing.
PATIENCE = 5
#: PASA steps that tell a sequence's worth, and that time it well.
GLANCE, POLISH = 50, 300
#: Rough speeds, which only share out the budget: the seconds of a move or a PASA step, for each operation.
MOVE_SECONDS, STEP_SECONDS = 1e-8, 5e-7
#: The most orders that are tried in front of the others.
EXPEDITED = 8


class Auto:
    """`leader` is always the best schedule so far, and never worse than the start."""

    def __init__(self, objective: Objective, start: Schedule, meter: Meter, seed: int, workers: int) -> None:
        self._objective, self._start, self._meter = objective, start, meter
        self._problem, self._seed, self._workers = objective.problem, seed, workers
        self._size = len(self._problem.operations)
        self._frozen_starts = mean_times(self._problem, start).start[start.frozen]
        self.leader = self._timed(objective, start)

    def search(self) -> Iterator[Pasa]:
        """Yields the leader as it goes. The start is timed first, in case the budget is short."""
        yield self.leader
        self._improve(self.leader, self._meter, 0.1, GLANCE)
        yield self.leader
        if self.leader.value > 0 and not self._meter.spent:
            begin = min(self._beginnings(), key=lambda pair: pair[0])[1]
            with ThreadPoolExecutor(self._workers, "search") as self._pool:
                found = self._by_trials(begin) if self._size <= LOCAL else self._by_zones(begin)
            best = min(found, key=lambda runner: runner.value, default=self.leader)
            self.leader = best if best.value < self.leader.value * (1 - 1e-9) else self.leader
        yield self.leader
        while not self.leader.converged and not self._meter.spent:
            self.leader.improve(self._meter)
            yield self.leader

    def _timed(self, objective: Objective, schedule: Schedule) -> Pasa:
        """With its own releases, or plain offsets if those are better."""
        timings = [schedule, just_in_time(self._problem, schedule, BUFFER)]
        return Pasa(objective, min(timings, key=objective), self._seed)

    @staticmethod
    def _improve(runner: Pasa, meter: Meter, share: float, steps: int) -> None:
        part = meter.part(share, steps)
        while not runner.converged and not part.spent:
            runner.improve(part)
        meter.book(part)

    def _beginnings(self) -> Iterator[tuple[float, Schedule]]:
        """The start; a fresh loading; and the better of those with the orders that pay most for being late in front."""
        objective, problem, part = self._objective, self._problem, self._meter.part(0.1)
        best = self.leader.value, self.leader.best
        yield best
        if objective.baseline.machine.max() >= 0 and not part.spent:
            loaded = just_in_time(
                problem, backward_loading(problem, self._start.only(self._start.frozen), BUFFER), BUFFER
            )
            yield (best := min(best, (objective(loaded), loaded), key=lambda pair: pair[0]))
        if self._size <= LOCAL and self._affordable(self._meter) > 100:
            return  # annealing will do that, and better
        paid = objective.lateness(best[1])
        for order in np.argsort(-paid, kind="stable")[:EXPEDITED]:
            if paid[order] <= 0 or part.spent:
                break
            trial = push_in(problem, best[1], (problem.arrays.order == order) & ~self._start.frozen, first=True)
            trial = within_bounds(problem, trial, trial.release)
            yield (best := min(best, (objective(trial), trial), key=lambda pair: pair[0]))

    def _side_by_side(self, meter: Meter, share: float, most: float, work: Callable[[int, Meter], T]) -> list[T]:
        parts = [meter.part(share, most, self._workers) for _ in range(self._workers)]
        results = list(self._pool.map(work, range(self._workers), parts))
        meter.book(*parts)
        return results

    def _share_for_pasa(self, steps: int) -> float:
        """Of what is left of the budget."""
        if not self.leader.has_choices:
            return 0.0
        return min(
            0.5,
            max(
                steps * STEP_SECONDS * (self._size + 200) / (self._meter.left or 1),
                steps / (self._meter.iterations_left or 1),
            ),
        )

    def _affordable(self, meter: Meter) -> float:
        """About how many moves for each operation."""
        return min(meter.left / MOVE_SECONDS / min(self._size + 100, 2500), meter.iterations_left * MOVES) / self._size

    def _sound(self, schedule: Schedule) -> Schedule | None:
        """The search only puts a price on delaying frozen work, so what it finds is checked."""
        schedule = within_bounds(self._problem, schedule, schedule.release)
        if not schedule.frozen.any():
            return schedule
        soonest = schedule.released(np.where(schedule.frozen, schedule.release, 0.0))
        if (mean_times(self._problem, soonest).start[schedule.frozen] > self._frozen_starts + 1e-5).any():
            return None
        return within_bounds(self._problem, soonest, schedule.release)

    def _by_trials(self, begin: Schedule) -> list[Pasa]:
        """A small shop is annealed again and again, on each worker, with one hedge and heat after another."""
        enough = min(self._size**2, 3000 if self._meter.is_endless else 10**5) * 3 * self._size / MOVES + 30

        def work(worker: int, meter: Meter) -> list[Pasa]:
            objective, rng = self._objective.fork(), np.random.default_rng([self._seed, worker])
            trials, models = np.clip(self._affordable(meter) // LEAST_MOVES, 1, TRIALS), dict[Hedge, Model]()
            best: list[Pasa] = []
            seen, in_vain = {_queues(self.leader.best)}, 0
            for n in count():
                if meter.spent or in_vain >= PATIENCE or (best and best[0].value == 0):
                    break
                turn = n * self._workers + worker
                hedge = HEDGES[turn % len(HEDGES) if objective.sampler.samples > 1 else 0]
                model = models[hedge] = models.get(hedge) or Model(objective, self._start, hedge)
                annealer = Annealer(model, best[0].best if best else begin, rng)
                share = 1 / max(1, trials - n)
                part = meter.part(share * (0.75 if self.leader.has_choices else 1), enough)
                heat = HEATS[turn % len(HEATS)] * min(1.0, self._affordable(part) / LEAST_MOVES)
                schedule = self._sound(annealer.run(part, annealer.cooling(heat)))
                meter.book(part)
                in_vain += part.iterations >= int(enough) or n >= trials
                if schedule and (queues := _queues(schedule)) not in seen:
                    seen.add(queues)
                    self._improve(runner := self._timed(objective, schedule), meter, 1, GLANCE)
                    if not best or runner.value < best[0].value * (1 - 1e-9):
                        best, in_vain = [runner], 0 if runner.value < self.leader.value else in_vain
            return best

        found = self._side_by_side(self._meter, 1 - self._share_for_pasa(POLISH), math.inf, work)
        return [runner for best in found for runner in best]

    def _by_zones(self, begin: Schedule) -> list[Pasa]:
        """A large shop is annealed once. Each worker takes a zone of time, and the borders move from round to round."""
        model, rng = Model(self._objective, self._start, HEDGES[0]), np.random.default_rng(self._seed)
        meter = self._meter.part(
            1 - self._share_for_pasa(POLISH), 300 * self._size / MOVES if self._meter.is_endless else math.inf
        )
        whole, effort = Annealer(model, begin, rng), self._affordable(meter)
        cooling, rounds = whole.cooling(min(1.0, 10 * effort / LEAST_MOVES)), int(np.clip(effort // 5, 1, 20))
        schedule = begin
        for n in range(rounds):
            if meter.spent:
                break
            zones = _zones(whole, self._size, self._workers, rng)
            stretch = cooling._replace(first=cooling.at(n / rounds), last=cooling.at(min(0.95, (n + 1) / rounds)))

            def work(zone: int, part: Meter) -> Schedule:
                annealer = Annealer(model, schedule, np.random.default_rng([self._seed, n, zone]), zones, zone)  # noqa: B023
                return annealer.run(part, stretch)  # noqa: B023

            parts = self._side_by_side(meter, 1 / (rounds - n), math.inf, work)
            sequence = np.concatenate([part.sequence[zones[part.sequence] == z] for z, part in enumerate(parts)])
            machine = np.array([part.machine for part in parts])[zones, np.arange(self._size)]
            whole = Annealer(model, replace(schedule, sequence=sequence, machine=machine), rng)
            schedule = model.schedule(whole.graph.node)
        self._meter.book(meter)
        if self._meter.interrupted or not (sound := self._sound(schedule)):
            return []
        self._improve(runner := self._timed(self._objective.fork(), sound), self._meter, 0.5, GLANCE)
        return [runner]


def _queues(schedule: Schedule) -> bytes:
    """The same for schedules that differ only in their releases."""
    return (
        schedule.sequence[np.argsort(schedule.machine[schedule.sequence], kind="stable")].tobytes()
        + schedule.machine.tobytes()
    )


def _zones(annealer: Annealer, size: int, zones: int, rng: np.random.Generator) -> Ints:
    """Stretches of its sequence, with about equal shares of the operations that may move."""
    graph = annealer.graph
    sequence = graph.sequence[graph.sequence < size]
    passed = np.cumsum(graph.task["movable"][sequence])
    borders = (np.arange(1, zones) + rng.uniform(-0.4, 0.3, zones - 1)) / zones * passed[-1]
    result = np.zeros(size, np.int64)
    result[sequence] = np.searchsorted(borders, passed)
    return result
