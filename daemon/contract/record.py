"""How a shop has kept its promises, and what it has learned. Durations are in seconds."""

from daemon.contract.values import Instant, Model


class TrackRecord(Model):
    """Of the latest first promises that are delivered or overdue."""

    level: float
    orders: int
    kept: int
    #: Null while there are none.
    share_kept: float | None
    #: First promises whose date has not come.
    pending: int
    #: What the record adds to the forecast of an order with the usual lead time, at `level`.
    correction: int
    #: Likewise, if the forecast misses its due date.
    correction_if_late: int


class Arrivals(Model):
    #: How many the estimate rests on. With none, it is the config's.
    orders: int
    every: int | None
    lead_time: int


class Breakdowns(Model):
    outages: int
    repair_mean: int
    repair_sd: int


class Durations(Model):
    operations: int
    factor: float
    extra_cv: float


class MachineHabits(Model):
    load: float = 0.0
    time_between_failures: int | None = None
    duration_factor: float = 1.0


class Learned(Model):
    """A part is null until there is enough to go by."""

    arrivals: Arrivals | None = None
    breakdowns: Breakdowns | None = None
    durations: Durations | None = None
    machines: dict[str, MachineHabits] = {}


class Record(Model):
    shop: str
    as_of: Instant
    promises: TrackRecord
    #: Null in a kind of shop whose plans do not hedge.
    learned: Learned | None
