"""Runs the simulated plant as most plants are run: MRP's lead-time offsets release work, and a rule ranks it."""

import math
from collections.abc import Iterator
from itertools import product
from statistics import fmean
from typing import Literal, NamedTuple, get_args

from daemon.shops.assembly.orders import Key
from daemon.simulation.trials.plant import PlantEvent, TrialPlant
from daemon.simulation.trials.scenario import Scenario, TrialOrder

Priority = Literal["lead-time offsets", "earliest due date", "apparent tardiness cost"]
#: Each rule is tried with every pair of these values of `RuleSetting.allowance` and `RuleSetting.queue`.
ALLOWANCES = 1.0, 1.3, 1.6, 2.0
QUEUES = 0.0, 0.4, 0.8, 1.2, 1.6, 2.4
#: It is also tried with work released at once, for these values.
AT_ONCE_ALLOWANCE = 1.3
AT_ONCE_QUEUES = 0.0, 0.8
#: This is the look-ahead parameter k of the apparent tardiness cost rule (Vepsalainen and Morton, 1987).
LOOK_AHEAD = 2.0


class RuleSetting(NamedTuple):
    """A priority rule, with the lead times from which its release times are worked out."""

    priority: Priority
    #: An operation's lead time is `allowance` times its own duration, plus `queue` times that of an average operation.
    allowance: float
    queue: float
    #: If true, work is released as soon as its order comes, and the offsets only rank it.
    at_once: bool = False


def settings() -> Iterator[RuleSetting]:
    """Yields every setting that is tried to tune the rules."""
    for priority in get_args(Priority):
        for allowance, queue in product(ALLOWANCES, QUEUES):
            yield RuleSetting(priority, allowance, queue)
        for queue in AT_ONCE_QUEUES:
            yield RuleSetting(priority, AT_ONCE_ALLOWANCE, queue, at_once=True)


class DispatchRule:
    """The `Policy` that starts released operations in order of priority, each on the fastest of its free machines."""

    def __init__(self, scenario: Scenario, setting: RuleSetting) -> None:
        layout = scenario.layout
        self._setting = setting
        clock_time_per_work = [layout.calendars.stretch(station.calendar) for station in layout.stations]
        #: This is each operation's expected duration in clock time, averaged over its machines.
        self._duration = {
            (order.terms.order, step.id): fmean(mode.mean * clock_time_per_work[mode.machine] for mode in step.modes)
            for order in scenario.orders
            for step in order.steps.values()
        }
        self._mean_duration = fmean(self._duration.values()) or 1.0
        self._tardiness_cost: dict[str, float] = {}
        #: These are when each operation should end, and when it is released.
        self._operation_due: dict[Key, float] = {}
        self._release: dict[Key, float] = {}
        for order in scenario.orders:
            _, tardiness_cost = layout.settings.order_costs(order.terms)
            self._tardiness_cost[order.terms.order] = tardiness_cost
            self._offset_lead_times(order)

    def __call__(self, plant: TrialPlant, events: list[PlantEvent]) -> float:
        """Starts the released operations that have a free machine, and returns when another could start."""
        wake_at = math.inf
        released = []
        for key, material_at in plant.ready.items():
            earliest = material_at if self._setting.at_once else max(material_at, self._release[key])
            if earliest <= plant.now:
                released.append(key)
            else:
                wake_at = min(wake_at, earliest)
        for key in sorted(released, key=lambda key: self._rank(plant, key)):
            options = [(plant.free_at(mode.machine), mode.mean, mode.machine) for mode in plant.step(key).modes]
            free_at, _, station = min(options)
            if free_at == plant.now:
                plant.start(key, station)
            else:
                wake_at = min(wake_at, free_at)
        return wake_at

    def _offset_lead_times(self, order: TrialOrder) -> None:
        """Works back from the order's due date: an operation is due when the first of its successors is released."""
        name = order.terms.order
        setting = self._setting
        for step in reversed(order.steps.values()):
            key = name, step.id
            due = self._operation_due.setdefault(key, order.terms.due)
            release = due - setting.allowance * self._duration[key] - setting.queue * self._mean_duration
            self._release[key] = release
            for predecessor in step.after:
                due_so_far = self._operation_due.get((name, predecessor), math.inf)
                self._operation_due[name, predecessor] = min(release, due_so_far)

    def _rank(self, plant: TrialPlant, key: Key) -> tuple[float, float]:
        """Returns an operation's sort key under the rule. The lowest goes first, and release times break ties."""
        order, _ = key
        match self._setting.priority:
            case "earliest due date":
                return plant.orders[order].terms.due, self._release[key]
            case "apparent tardiness cost":
                slack = max(0.0, self._operation_due[key] - self._duration[key] - plant.now)
                cost_per_second_of_work = self._tardiness_cost[order] / max(1.0, self._duration[key])
                urgency = math.exp(-slack / (LOOK_AHEAD * self._mean_duration))
                return -cost_per_second_of_work * urgency, self._release[key]
        return self._release[key], 0.0
