"""What only the HTTP API gives. Durations are in seconds."""

from typing import Literal

from daemon.contract.messages import Error
from daemon.contract.values import Instant, Model


class ShopSummary(Model):
    name: str
    kind: str
    timezone: str
    time_unit: str
    promise_level: float
    #: Null in a shop on event time that has heard nothing.
    now: Instant | None
    #: Of the plan in force, if there is one.
    version: int | None
    promises_at_risk: int
    #: It changes whenever anything about the shop does.
    revision: str


class Overview(Model):
    name: str
    version: str
    #: Why it is not ready, by the part at fault.
    obstacles: dict[str, str]
    #: Without a token in its config, nothing can be posted.
    takes_posts: bool
    shops: list[ShopSummary]


class Resource(Model):
    """A machine, a flow shop's group, or a line."""

    name: str
    group: str | None = None
    calendar: str | None
    machines: int = 1
    lanes: int | None = None


class Floor(Model):
    resources: list[Resource]
    #: By calendar: its working time in the span that was asked for.
    calendars: dict[str, list[tuple[Instant, Instant]]]
    #: What can be ordered by name. In a flow shop, each with a unit's time by group.
    products: dict[str, dict[str, float]]
    #: Of a flow shop, and of lines.
    cycle: float | None = None
    setup_time: float | None = None


class Task(Model):
    order: str
    operation: str


class Move(Task):
    """Where an operation was before."""

    machine: str | None
    start: Instant
    end: Instant


class Moves(Model):
    """Of the last replan that moved any work. Null if none has."""

    version: int | None
    as_of: Instant | None
    moves: list[Move]


class Step(Model):
    operation: str
    after: list[str]
    #: Those that can do it.
    machines: list[str]
    critical: bool
    #: The work that it waits for on its machine, once its inputs are done and it is released.
    behind: Task | None


class Structure(Model):
    order: str
    #: Inputs come before their users.
    steps: list[Step]


class FeedItem(Model):
    at: Instant | None
    status: Literal["accepted", "parked", "rejected", "alert"]
    #: What happened, or why it was rejected.
    text: str
    seq: int | None = None
    id: str | None = None
    source: str | None = None
    order: str | None = None
    #: A report or shift end, which seldom changes the plan.
    routine: bool = False
    #: A retraction has taken it back, so it counts as never sent.
    retracted: bool = False
    #: Empty until a settled plan covers it, and once 300 later plans have been settled.
    changes: list[str] = []
    #: Of a rejection: the start of what was sent.
    sent: str | None = None


class Reloaded(Model):
    """What a reload of the config has done."""

    #: The shops that are new or have changed, and those that are gone.
    changed: list[str]
    removed: list[str]
    #: The keys whose new values wait for the next start.
    needs_restart: list[str]

    def tell(self) -> str:
        """Returns it in sentences."""
        sentences = ["Reloaded the config", f"New or changed shops: {', '.join(self.changed) or 'none'}"]
        if self.removed:
            sentences.append(f"Removed: {', '.join(self.removed)}")
        if self.needs_restart:
            sentences.append(f"A change to {' or '.join(self.needs_restart)} takes effect at the next start")
        return ". ".join(sentences)


class Failure(Model):
    error: Error
