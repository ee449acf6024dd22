"""Draws all that is random in one run: which orders come when, how long operations take, and when machines break."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.assembly import AssemblyOrderCreated
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.routing import Step, resolve
from solvers import Floats
from solvers.assembly import duration_at


class TrialOrder(NamedTuple):
    """An order in a simulated run, with the instant at which it arrives."""

    created_at: int
    terms: AssemblyOrderCreated
    #: These are its operations by id, each listed after its inputs.
    steps: dict[str, Step]

    @classmethod
    def of(cls, layout: AssemblyLayout, terms: AssemblyOrderCreated, created_at: int) -> "TrialOrder":
        """Returns the order with those terms, with its operations resolved to the layout's stations."""
        return cls(created_at, terms, resolve(terms, layout))

    def repeated(self, layout: AssemblyLayout, name: str, created_at: int) -> "TrialOrder":
        """Returns the same order under another name, arriving at another time. Its other dates move by as much."""
        delay = created_at - self.created_at
        terms = self.terms
        operations = [
            operation.model_copy(update={"not_before": operation.not_before + delay})
            if operation.not_before
            else operation
            for operation in terms.operations
        ]
        changes = {"order": name, "due": terms.due + delay, "operations": operations}
        if terms.not_before:
            changes["not_before"] = terms.not_before + delay
        return TrialOrder.of(layout, terms.model_copy(update=changes), created_at)


class OrderStream(NamedTuple):
    """The orders that a run gets: a book as it is, or a random sample of it that arrives at random times."""

    book: Sequence[TrialOrder]
    #: A sample arrives fast enough to load the busiest machine by this share. With None, the book is taken as it is.
    load: float | None = None
    #: A sample has this many orders.
    orders: int = 0


class Breakdown(NamedTuple):
    """The instants between which a machine is down."""

    machine: str
    start: int
    end: int


class Scenario:
    """The random draws of one run, which are made in advance so that every policy meets the same.

    Attributes:
        layout: The plant's stations and settings.
        orders: The orders, from the first to arrive on.
        durations: By operation and station, the working time that the operation really takes there, in whole seconds.
        breakdowns: Every machine's breakdowns.
        windows: By station, when it really can work, which is its shifts less its breakdowns.
    """

    def __init__(self, layout: AssemblyLayout, stream: OrderStream, seed: int) -> None:
        arrival_rng, duration_rng, breakdown_rng = np.random.default_rng(seed).spawn(3)
        self.layout = layout
        self.orders = sorted(_draw_orders(layout, stream, arrival_rng), key=lambda order: order.created_at)

        steps = {(order.terms.order, name): step for order in self.orders for name, step in order.steps.items()}
        durations = _draw_durations(layout, steps, duration_rng)
        placements = [(key, mode.machine) for key, step in steps.items() for mode in step.modes]
        self.durations = dict(zip(placements, np.ceil(durations).tolist(), strict=True))

        start = self.orders[0].created_at
        end = _horizon(layout, self.orders, total_work=durations.sum())
        shifts = [layout.calendars.windows(station.calendar, start, end) for station in layout.stations]
        self.breakdowns: list[Breakdown] = []
        for (machine, number), rng in zip(layout.number.items(), breakdown_rng.spawn(len(layout.number)), strict=True):
            self.breakdowns += _draw_breakdowns(layout, machine, shifts[number], start, end, rng)
        self.windows: list[Floats] = []
        for station, station_shifts in zip(layout.stations, shifts, strict=True):
            outages = [(down.start, down.end) for down in self.breakdowns if down.machine == station.machine]
            self.windows.append(windows.without(station_shifts, outages))


def usual_work(layout: AssemblyLayout, book: Sequence[TrialOrder]) -> Floats:
    """Returns, by machine, the clock time that it needs for an average order of the book.

    An operation that several machines can do is split evenly among them.
    """
    duration_factor = layout.settings.expect.duration_factor
    work = np.zeros(len(layout.stations))
    for order in book:
        for step in order.steps.values():
            for mode in step.modes:
                work[mode.machine] += duration_factor * mode.mean / len(step.modes) / len(book)
    machines = layout.number.values()
    return np.array([work[number] * layout.calendars.stretch(layout.stations[number].calendar) for number in machines])


def _draw_orders(layout: AssemblyLayout, stream: OrderStream, rng: np.random.Generator) -> list[TrialOrder]:
    """Returns the book itself, or a sample of it whose arrivals are spread over the time that gives the load."""
    if stream.load is None:
        return list(stream.book)
    sample = [stream.book[index] for index in rng.integers(len(stream.book), size=stream.orders)]
    span = stream.orders * usual_work(layout, sample).max() / stream.load
    first_arrival = min(order.created_at for order in stream.book)
    arrivals = first_arrival + np.sort(rng.uniform(0, span, stream.orders)).astype(int)
    return [
        order.repeated(layout, f"SIM-{number}", created_at)
        for number, (order, created_at) in enumerate(zip(sample, arrivals.tolist(), strict=True), 1)
    ]


def _draw_durations(layout: AssemblyLayout, steps: Mapping[Key, Step], rng: np.random.Generator) -> Floats:
    """Returns the real working time of each mode of each step, in that order.

    A step's modes share one draw, so an operation that overruns does so on whichever machine it is put.
    """
    modes = [mode for step in steps.values() for mode in step.modes]
    mean = np.array([mode.mean for mode in modes], float)
    sd = np.array([mode.sd for mode in modes], float)
    scores = np.repeat(rng.standard_normal(len(steps)), [len(step.modes) for step in steps.values()])
    return layout.settings.expect.duration_factor * duration_at(layout.settings.distribution, mean, sd, scores)


def _horizon(layout: AssemblyLayout, orders: Sequence[TrialOrder], total_work: float) -> int:
    """Returns an instant that leaves time for all the work, one step after another, after the last date in an order."""
    dates = [max(order.created_at, order.terms.due, order.terms.not_before or 0) for order in orders]
    dates += [step.not_before for order in orders for step in order.steps.values()]
    clock_time_per_work = max(layout.calendars.stretch(station.calendar) for station in layout.stations)
    return max(dates) + round(clock_time_per_work * total_work)


def _draw_breakdowns(
    layout: AssemblyLayout, machine: str, shifts: Floats, start: int, end: int, rng: np.random.Generator
) -> Iterator[Breakdown]:
    """Yields a machine's breakdowns from `start` to `end`, or none if the config expects no failures.

    The working time between failures and the clock time of a repair are both exponential, and at least a second.
    """
    settings = layout.settings
    time_between_failures = settings.expect.time_between_failures
    if not time_between_failures:
        return
    repair_time = settings.machines[machine].repair_time or settings.repair_time
    up_at = start
    while True:
        down_at = round(windows.after_work(shifts, up_at, 1 + rng.exponential(time_between_failures)))
        if down_at > end:
            return
        up_at = down_at + 1 + round(rng.exponential(repair_time))
        yield Breakdown(machine, down_at, up_at)
