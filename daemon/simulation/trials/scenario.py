"""All the luck of one run: which orders come when, how long each operation takes, and when machines break."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.assembly import AssemblyOrderCreated
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.routing import Step, resolve
from solvers import Floats
from solvers.assembly import duration_at


class Job(NamedTuple):
    came: int
    terms: AssemblyOrderCreated
    steps: dict[str, Step]

    @classmethod
    def of(cls, layout: AssemblyLayout, terms: AssemblyOrderCreated, came: int) -> "Job":
        return cls(came, terms, resolve(terms, layout))

    def again(self, layout: AssemblyLayout, name: str, came: int) -> "Job":
        """The same order at another time."""
        shift, terms = came - self.came, self.terms
        operations = [
            op.model_copy(update={"not_before": op.not_before + shift}) if op.not_before else op
            for op in terms.operations
        ]
        changes = {"order": name, "due": terms.due + shift, "operations": operations}
        changes |= {"not_before": terms.not_before + shift} if terms.not_before else {}
        return Job.of(layout, terms.model_copy(update=changes), came)


class Demand(NamedTuple):
    """The book as it is or, given a load, that many of its orders drawn at random and coming at random times."""

    book: Sequence[Job]
    #: Of the busiest machine.
    load: float | None = None
    orders: int = 0


class Breakdown(NamedTuple):
    machine: str
    start: int
    end: int


class Scenario:
    def __init__(self, layout: AssemblyLayout, demand: Demand, seed: int) -> None:
        settings, (arrivals, overruns, failures) = layout.settings, np.random.default_rng(seed).spawn(3)
        self.layout, self.jobs = layout, sorted(_jobs(layout, demand, arrivals), key=lambda job: job.came)
        steps = {(job.terms.order, name): step for job in self.jobs for name, step in job.steps.items()}
        owner = [(key, mode.machine) for key, step in steps.items() for mode in step.modes]
        mean, sd = np.array([mode[1:] for step in steps.values() for mode in step.modes]).T
        scores = np.repeat(overruns.standard_normal(len(steps)), [len(step.modes) for step in steps.values()])
        drawn = settings.expect.duration_factor * duration_at(settings.distribution, mean, sd, scores)
        #: The working time that each operation really takes on each of its stations.
        self.takes = dict(zip(owner, np.ceil(drawn).tolist(), strict=True))
        stretch = max(layout.calendars.stretch(station.calendar) for station in layout.stations)
        # Time enough for all the work, one step after another, after the last date that is named.
        named = [
            *(max(job.came, job.terms.due, job.terms.not_before or 0) for job in self.jobs),
            *(s.not_before for s in steps.values()),
        ]
        first, last = self.jobs[0].came, max(named) + round(stretch * drawn.sum())
        shifts = [layout.calendars.windows(station.calendar, first, last) for station in layout.stations]
        self.breakdowns = [
            breakdown
            for (name, m), rng in zip(layout.number.items(), failures.spawn(len(layout.number)), strict=True)
            for breakdown in _breakdowns(layout, name, shifts[m], first, last, rng)
        ]
        #: By station: when it really can work.
        self.windows = [
            windows.without(rows, (down[1:] for down in self.breakdowns if down.machine == station.machine))
            for rows, station in zip(shifts, layout.stations, strict=True)
        ]


def usual_work(layout: AssemblyLayout, book: Sequence[Job]) -> Floats:
    """By machine: the time by the clock that it needs for an order, on average."""
    work = np.zeros(len(layout.stations))
    for step in (step for job in book for step in job.steps.values()):
        for station, mean, _ in step.modes:
            work[station] += layout.settings.expect.duration_factor * mean / len(step.modes) / len(book)
    return np.array([work[m] * layout.calendars.stretch(layout.stations[m].calendar) for m in layout.number.values()])


def _jobs(layout: AssemblyLayout, demand: Demand, rng: np.random.Generator) -> list[Job]:
    if demand.load is None:
        return list(demand.book)
    drawn = [demand.book[n] for n in rng.integers(len(demand.book), size=demand.orders)]
    span = demand.orders * usual_work(layout, drawn).max() / demand.load
    moments = min(job.came for job in demand.book) + np.sort(rng.uniform(0, span, demand.orders)).astype(int)
    return [
        job.again(layout, f"SIM-{n}", came)
        for n, (job, came) in enumerate(zip(drawn, moments.tolist(), strict=True), 1)
    ]


def _breakdowns(
    layout: AssemblyLayout, name: str, shifts: Floats, first: int, last: int, rng: np.random.Generator
) -> Iterator[Breakdown]:
    settings, moment = layout.settings, first
    while between := settings.expect.time_between_failures:
        if (start := round(windows.after_work(shifts, moment, 1 + rng.exponential(between)))) > last:
            return
        moment = start + 1 + round(rng.exponential(settings.machines[name].repair_time or settings.repair_time))
        yield Breakdown(name, start, moment)
