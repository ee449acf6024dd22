"""What plants run today: MRP's lead-time offsets say when work is released, and a rule which of it goes first."""

import math
from collections.abc import Iterator
from itertools import product
from statistics import fmean
from typing import Literal, NamedTuple, get_args

from daemon.shops.assembly.orders import Key
from daemon.simulation.trials.plant import News, Plant
from daemon.simulation.trials.scenario import Scenario

Priority = Literal["lead-time offsets", "earliest due date", "apparent tardiness cost"]
#: An operation is given `allowance` times its duration, and `queue` mean operations to wait.
ALLOWANCES, QUEUES = (1.0, 1.3, 1.6, 2.0), (0.0, 0.4, 0.8, 1.2, 1.6, 2.4)
#: The k of Vepsalainen and Morton (1987).
LOOK_AHEAD = 2.0


class Setting(NamedTuple):
    priority: Priority
    allowance: float
    queue: float
    #: Work is released as soon as its order comes, and the offsets only rank it.
    at_once: bool = False


def settings() -> Iterator[Setting]:
    for priority in get_args(Priority):
        yield from (Setting(priority, *offsets) for offsets in product(ALLOWANCES, QUEUES))
        yield from (Setting(priority, 1.3, queue, at_once=True) for queue in (0.0, 0.8))


class Rule:
    def __init__(self, scenario: Scenario, setting: Setting) -> None:
        layout, self._setting = scenario.layout, setting
        stretch = [layout.calendars.stretch(station.calendar) for station in layout.stations]
        #: By the clock.
        self._work = {
            (job.terms.order, step.id): fmean(mode.mean * stretch[mode.machine] for mode in step.modes)
            for job in scenario.jobs
            for step in job.steps.values()
        }
        self._usual = fmean(self._work.values()) or 1.0
        self._weight = {job.terms.order: layout.settings.order_costs(job.terms)[1] for job in scenario.jobs}
        self._needed: dict[Key, float] = {}
        self._release: dict[Key, float] = {}
        for _, terms, steps in scenario.jobs:
            for step in reversed(steps.values()):
                key = terms.order, step.id
                needed = self._needed.setdefault(key, terms.due)
                self._release[key] = release = (
                    needed - setting.allowance * self._work[key] - setting.queue * self._usual
                )
                for part in step.after:
                    self._needed[terms.order, part] = min(release, self._needed.get((terms.order, part), release))

    def __call__(self, plant: Plant, news: list[News]) -> float:
        opens = {key: max(at, 0 if self._setting.at_once else self._release[key]) for key, at in plant.ready.items()}
        wake = min((at for at in opens.values() if at > plant.now), default=math.inf)
        for key in sorted(
            (key for key, at in opens.items() if at <= plant.now), key=lambda key: self._rank(plant, key)
        ):
            free, _, station = min(
                (plant.free_at(mode.machine), mode.mean, mode.machine) for mode in plant.step(key).modes
            )
            if free == plant.now:
                plant.start(key, station)
            else:
                wake = min(wake, free)
        return wake

    def _rank(self, plant: Plant, key: Key) -> tuple[float, float]:
        match self._setting.priority:
            case "earliest due date":
                return plant.jobs[key[0]].terms.due, self._release[key]
            case "apparent tardiness cost":
                slack = max(0.0, self._needed[key] - self._work[key] - plant.now)
                gain = self._weight[key[0]] / max(1.0, self._work[key]) * math.exp(-slack / (LOOK_AHEAD * self._usual))
                return -gain, self._release[key]
        return self._release[key], 0.0
