"""Defines the payloads that only the HTTP API gives. Their durations are in seconds."""

from typing import Literal

from daemon.contract.fields import Instant, Model
from daemon.contract.messages import Error


class ShopSummary(Model):
    """A shop's main settings and its present state in brief. Its `revision` changes whenever the shop does."""

    name: str
    kind: str
    timezone: str
    time_unit: str
    #: The length of `time_unit`, in seconds.
    time_unit_seconds: float
    promise_level: float
    #: A promise that is not on hold is at risk if its `promise_probability` is below this.
    at_risk_below: float
    #: The shop's time. It is null in a shop on event time that has had no event.
    now: Instant | None
    #: The version of the plan in force, or null if there is none.
    version: int | None
    #: The number of open promises whose chance has fallen well below the shop's level.
    promises_at_risk: int
    #: It changes whenever anything about the shop does.
    revision: str


class Overview(Model):
    """The daemon's name and version, whatever keeps it from being ready, and a summary of each shop."""

    name: str
    version: str
    #: The reasons why the daemon is not ready, by the part that is at fault.
    obstacles: dict[str, str]
    #: Whether the config has a token, without which nothing can be posted.
    takes_posts: bool
    shops: list[ShopSummary]
    #: For each kind among the shops, the types of event that it takes, each with the names of its fields.
    event_fields: dict[str, dict[str, list[str]]]
    #: A date in an event, a request or a query must lie in these years or between them, in UTC.
    first_year: int
    last_year: int
    #: An id, such as an order's, may have this many characters.
    longest_id: int
    #: An operation that stays on its machine has moved if its start has shifted by more than this many seconds.
    move_threshold: float


class Resource(Model):
    """A machine of an assembly shop, a machine group of a flow shop, or a line."""

    name: str
    group: str | None = None
    calendar: str | None
    #: The number of machines, which is above 1 only for a flow shop's group.
    machines: int = 1
    lanes: int | None = None


class Floor(Model):
    """A shop's machines and products, and the working time of its calendars. Durations are in seconds."""

    resources: list[Resource]
    #: The working time of each calendar, as starts and ends within the span that was asked for.
    calendars: dict[str, list[tuple[Instant, Instant]]]
    #: The products that can be ordered by name. In a flow shop, each has the time for one unit by group.
    products: dict[str, dict[str, float]]
    #: The length of a flow shop's cycle.
    cycle: float | None = None
    #: The length of a changeover in a shop of lines.
    setup_time: float | None = None


class Task(Model):
    """A reference to one operation of an order."""

    order: str
    operation: str


class Move(Task):
    """An operation that a replan moved, with the machine and times that it had before."""

    machine: str | None
    start: Instant
    end: Instant


class Moves(Model):
    """The operations that were moved by the last replan to move any.

    `version` and `as_of` are those of that plan, and are null if no replan has moved any work.
    """

    version: int | None
    as_of: Instant | None
    moves: list[Move]


class Step(Model):
    """An operation in the graph of an order. `after` lists its inputs, and `critical` marks the critical path."""

    operation: str
    after: list[str]
    #: The machines that can do it.
    machines: list[str]
    critical: bool
    #: The operation that it waits for on its machine, once its inputs are done and it is released.
    behind: Task | None


class Structure(Model):
    """An assembly order's operations as a graph, under the plan in force. Each comes after its inputs."""

    order: str
    steps: list[Step]


class FeedItem(Model):
    """An event, rejection or alert in a shop's list of what has happened lately, with what it changed in the plan."""

    at: Instant | None
    status: Literal["accepted", "parked", "rejected", "alert"]
    #: A sentence on what happened, or on why the event was rejected.
    text: str
    seq: int | None = None
    id: str | None = None
    source: str | None = None
    order: str | None = None
    #: Whether it is a report or shift end, which seldom changes the plan.
    routine: bool = False
    #: Whether a retraction has taken it back, so that it counts as never sent.
    retracted: bool = False
    #: Sentences on what it changed. There are none until a settled plan covers it, or once 300 later plans have been
    #: settled.
    changes: list[str] = []
    #: The start of what was sent, if it is a rejection.
    sent: str | None = None


class Reloaded(Model):
    """The result of reloading the config: which shops changed or went, and which keys need a restart."""

    #: The shops that are new or have changed, and those that are gone.
    changed: list[str]
    removed: list[str]
    #: The keys whose new values wait for the next start.
    needs_restart: list[str]

    def tell(self) -> str:
        """Returns the result in sentences, for an operator."""
        sentences = ["Reloaded the config", f"New or changed shops: {', '.join(self.changed) or 'none'}"]
        if self.removed:
            sentences.append(f"Removed: {', '.join(self.removed)}")
        if self.needs_restart:
            sentences.append(f"A change to {' or '.join(self.needs_restart)} takes effect at the next start")
        return ". ".join(sentences)


class Failure(Model):
    """The body of a response to an HTTP request that has failed."""

    error: Error
