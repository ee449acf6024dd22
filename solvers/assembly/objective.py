"""What the search minimises: expected cost, and a price on missed targets and pins, changeovers and change."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import EPSILON
from solvers.assembly.change import Baseline, moved
from solvers.assembly.cost import Cost, completions, price
from solvers.assembly.dispatching import Dispatcher
from solvers.assembly.network import Network, Paths, blank_paths, network, pin_delays, simulate
from solvers.assembly.problem import Problem, Target
from solvers.assembly.sampler import Sampler
from solvers.assembly.schedule import Schedule, modes

#: Missing a target costs this many times its order's own rates, so a promise outweighs any usual saving.
FIRM_WEIGHT, SOFT_WEIGHT = 30.0, 3.0
#: A firm one that is missed more often than not costs as if the dearest order were late by this many orders' work.
BREACH = 100.0
#: A pin that the sequence cannot hold costs this many times its urgency, which is more than any promise is worth.
INSISTENCE = 1e4
#: Changeover time costs this share of the mean order's rates, so that of two equal plans the one with less wins.
THRIFT = 0.01


class Targets(NamedTuple):
    order: Ints
    by: Floats
    #: The level asked for, and a margin so that it still shows on fresh samples.
    level: Floats
    #: For each time unit by which the order's quantile at that level lies past `by`.
    price: Floats
    #: Once, if it is more likely missed than met.
    breach: Floats


class Objective:
    """Judges schedules on common samples."""

    def __init__(self, problem: Problem, samples: int, seed: int) -> None:
        self.problem = problem
        self.sampler = Sampler(problem, samples, seed)
        self.targets = _targets(problem, samples)
        self.setup_price = THRIFT * float(order_rates(problem).sum()) / max(1, len(problem.orders))
        self.baseline, self.change_price = Baseline.of_nothing(problem), 0.0
        self._paths = blank_paths(len(problem.operations), self.sampler.samples)
        self._drawn: tuple[Floats, Floats] | None = None

    def charge_for_change(self, baseline: Baseline, price: float) -> None:
        self.baseline, self.change_price = baseline, price

    def fork(self) -> Self:
        """The same, for another thread."""
        other = copy(self)
        other._paths = blank_paths(*self._paths.start.shape)
        return other

    def cost(self, schedule: Schedule) -> Cost:
        """Without the prices that only the search charges."""
        paths = self.paths(network(self.problem, schedule), schedule.release)
        return price(self.problem.arrays, paths, completions(self.problem.arrays, paths.end))

    def __call__(self, schedule: Schedule) -> float:
        if schedule.by_release:
            return self.of_paths(
                Dispatcher(self.problem, schedule).paths(schedule.release, self.durations(schedule.machine))
            )
        net = network(self.problem, schedule)
        return self.of_sequence(schedule, net) + self.of_paths(self.paths(net, schedule.release))

    def of_sequence(self, schedule: Schedule, net: Network) -> float:
        """The part that no release can change."""
        missed = INSISTENCE * self.problem.arrays.urgency.max(initial=0.0) * pin_delays(self.problem, schedule, net)
        changed = self.change_price and self.change_price * moved(self.problem, schedule, self.baseline).sum()
        return float(missed + self.setup_price * net.setup.sum() + changed)

    def paths(self, net: Network, release: Floats) -> Paths:
        """What happens in each sample. The next call overwrites it."""
        simulate(net, release, self.durations(net.machine), np.zeros(len(release), np.int64), self._paths)
        return self._paths

    def durations(self, machine: Ints) -> Floats:
        """Drawing costs more than simulating, and schedules in a row mostly use the same modes."""
        shop, chosen = self.problem.arrays, modes(self.problem, machine)
        moments = np.stack((shop.mode_mean[chosen], shop.mode_sd[chosen]))
        if self._drawn is None or not np.array_equal(moments, self._drawn[0]):
            self._drawn = moments, self.sampler.durations(machine)
        return self._drawn[1]

    def of_paths(self, paths: Paths) -> float:
        shop, pinned = self.problem.arrays, self.problem.pinned
        complete = completions(shop, paths.end)
        late_starts = shop.urgency[pinned] @ (paths.start[pinned].mean(axis=1) - shop.not_before[pinned])
        return price(shop, paths, complete).expected + float(self._penalties(complete).sum() + late_starts)

    def _penalties(self, complete: Floats) -> Floats:
        if not len((targets := self.targets).order):
            return np.zeros(0)
        met = (complete[targets.order] <= targets.by[:, None] + EPSILON).mean(axis=1)
        breached = met < np.minimum(0.5, targets.level - 0.1)
        return np.asarray(targets.price * np.maximum(0.0, self.shortfalls(complete)) + targets.breach * breached)

    def lateness(self, schedule: Schedule) -> Floats:
        """What each order pays for being late and for missing its targets."""
        shop = self.problem.arrays
        complete = completions(shop, self.paths(network(self.problem, schedule), schedule.release).end)
        paid = shop.tardiness_cost * np.maximum(0.0, complete - shop.due[:, None]).mean(axis=1)
        np.add.at(paid, self.targets.order, self._penalties(complete))
        return np.asarray(paid)

    def shortfalls(self, complete: Floats) -> Floats:
        """How much sooner each target's order would have to be complete."""
        ranked = np.sort(complete[self.targets.order], axis=1)
        rank = np.ceil(self.targets.level * complete.shape[1]).astype(np.int64) - 1
        return np.asarray(ranked[np.arange(len(rank)), rank] - self.targets.by)


def with_margin(level: Floats, samples: int) -> Floats:
    """Two standard errors of the difference between two estimates of the level, from that many samples."""
    error = np.sqrt(2 * level * (1 - level) / samples)
    return np.asarray(level + np.minimum(2 * error, (1 - level) / 2))


def order_rates(problem: Problem) -> Floats:
    """The scale of each order's costs. A cheap order's promise is still a promise, so none is below the mean."""
    shop = problem.arrays
    rates = shop.earliness_cost + shop.tardiness_cost
    np.maximum.at(rates, shop.order, shop.holding_cost)
    return np.maximum(rates, rates.mean()) if rates.any() else np.ones_like(rates)


def _targets(problem: Problem, samples: int) -> Targets:
    shop = problem.arrays
    last_steps = np.flatnonzero((shop.service_level > 0) & (np.diff(shop.users_at) == 0))
    implied = [Target(shop.order[i], shop.due[shop.order[i]], shop.service_level[i]) for i in last_steps]
    order, by, level, firm = np.array([*problem.targets, *implied], float).reshape(-1, 4).T.copy()
    rates = order_rates(problem)
    work = shop.mode_mean[shop.modes_at[:-1]].sum() / max(1, len(rates))
    breach = firm * BREACH * rates.max(initial=0.0) * work
    weight = np.where(firm, FIRM_WEIGHT, SOFT_WEIGHT) * rates[order.astype(np.int64)]
    return Targets(order.astype(np.int64), by, with_margin(level, samples), weight, breach)
