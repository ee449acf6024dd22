"""Defines the record of how a shop has kept its promises and what it has learned. Durations are in seconds."""

from daemon.contract.fields import Instant, Model


class TrackRecord(Model):
    """How many of the latest first promises were kept, and the seconds that new forecasts are corrected by.

    `orders` counts the promises that are delivered or overdue, and `pending` those whose date has not come.
    """

    #: The shop's `promise_level`.
    level: float
    orders: int
    kept: int
    #: The share is null while `orders` is 0.
    share_kept: float | None
    pending: int
    #: The seconds that the record adds to the forecast of an order with the usual lead time, at `level`.
    correction: int
    #: The seconds that it adds instead if the forecast misses the due date.
    correction_if_late: int


class Arrivals(Model):
    """How new orders come: the mean seconds between two (`every`), and the median seconds until one is due."""

    #: The number of orders that the estimate rests on. If that is 0, it comes from the config's `expect`.
    orders: int
    every: int | None
    lead_time: int


class Breakdowns(Model):
    """The mean and standard deviation of the working seconds that a breakdown costs, from that many `outages`."""

    outages: int
    repair_mean: int
    repair_sd: int


class Durations(Model):
    """How real durations compare with the stated ones, from that many `operations`.

    `factor` is real over stated time, and `extra_cv` is the spread beyond the stated `sd`.
    """

    operations: int
    factor: float
    extra_cv: float


class MachineHabits(Model):
    """What has been learned of one machine.

    `load` is the share of its time that new orders take, `time_between_failures` is in working seconds, and
    `duration_factor` is real over stated time.
    """

    load: float = 0.0
    time_between_failures: int | None = None
    duration_factor: float = 1.0


class Learned(Model):
    """What an assembly shop has learned from its history. A part is null until there is enough to go by."""

    arrivals: Arrivals | None = None
    breakdowns: Breakdowns | None = None
    durations: Durations | None = None
    machines: dict[str, MachineHabits] = {}


class Record(Model):
    """How a shop has kept its promises, and what it has learned. Only an assembly shop has `learned`."""

    shop: str
    as_of: Instant
    promises: TrackRecord
    learned: Learned | None
