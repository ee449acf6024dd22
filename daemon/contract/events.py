"""Defines the events that every kind of shop takes."""

from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from daemon.contract.faults import show
from daemon.contract.fields import Deadline, Id, Level, Model, Occurrence, Opening, Rate
from daemon.contract.values import DAY, stamp

#: An added shift that is longer than this is more likely a wrong date than overtime.
LONGEST_ADDED_SHIFT = 31 * DAY


class Event(Model):
    """The fields that every event has."""

    #: Whether an event of this type needs no new search, as long as the floor does just what the plan said.
    routine: ClassVar[bool] = False

    type: str
    #: Together with the shop, the id and source are the identity by which a repeat is known.
    id: Id | None = None
    source: Id | None = None
    #: The shop is needed in a file of events, and must match the topic otherwise. It is not stored.
    shop: Id | None = Field(None, exclude=True)
    #: The time at which it happened. By default that is when it arrived.
    at: Occurrence | None = None

    def tell(self) -> str:
        """Says what happened, as a clause in a planner's words."""
        raise NotImplementedError

    @property
    def left_to_config(self) -> frozenset[str]:
        """The names of the fields that are filled in from the config when the event is taken, and stored with it."""
        return frozenset()


class Entry(NamedTuple):
    """An event with its place in the journal, and its time: its own `at`, or else when it arrived."""

    seq: int
    at: float
    event: Event

    @property
    def when(self) -> tuple[float, int]:
        """The key by which events count in order: by their time, and at the same time by their arrival."""
        return self.at, self.seq

    @property
    def name(self) -> str:
        """The name by which a retraction calls the event: its id or, if it has none, its place in the journal."""
        return self.event.id or f"#{self.seq}"

    @property
    def how_to_retract(self) -> str:
        """The words with which a receipt tells the sender how to take this event back."""
        source = f" and event_source {show(self.event.source)}" if self.event.source else ""
        return f"send event.retracted with event {show(self.name)}{source}"


class OrderEvent(Event):
    """An event about one order."""

    order: Id = Field(description="the order's id")


class OrderTerms(OrderEvent):
    """An event that sets the terms of an order, by creating or changing it."""

    earliness_cost: Rate | None = None
    tardiness_cost: Rate | None = None
    #: No work on the order is planned before this.
    not_before: Opening | None = None
    #: The required chance that the order is complete by its due date.
    service_level: Level | None = None


class OrderCreated(OrderTerms):
    """A new order has come in. Each kind of shop adds what is to be made."""

    due: Deadline = Field(description='when the customer wants it, like "2027-01-15"')

    def tell(self) -> str:
        """Says which order came in."""
        return f"order {self.order} came in"


class OrderChanged(OrderTerms):
    """Some terms of an order have changed. A field that is left out stays as it is, and null clears one."""

    due: Deadline | None = None

    @field_validator("due", "operations", "items", "product", mode="before", check_fields=False)
    @classmethod
    def _cannot_be_cleared(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("an order cannot do without it; give a value, or leave the field out")
        return value

    @property
    def changes(self) -> dict[str, object]:
        """The terms that the event gives, by the name of their field."""
        return {name: getattr(self, name) for name in self.model_fields_set - OrderEvent.model_fields.keys()}

    def tell(self) -> str:
        """Says which terms of which order changed."""
        return f"order {self.order} changed its {', '.join(sorted(self.changes)) or 'terms'}"


class OrderDelivered(OrderEvent):
    """An order has been delivered. That closes it, whatever was left unreported."""

    routine = True

    def tell(self) -> str:
        """Says which order was delivered."""
        return f"order {self.order} was delivered"


class OrderCancelled(OrderEvent):
    """An order has been cancelled, so no more of its work is planned."""

    def tell(self) -> str:
        """Says which order was cancelled."""
        return f"order {self.order} was cancelled"


class OrderHeld(OrderEvent):
    """Work on an order stops until `until` or, without that, until `order.released` is sent."""

    until: Deadline | None = None

    @model_validator(mode="after")
    def _ends_in_the_future(self) -> Self:
        if self.until is not None and self.at is not None and self.until <= self.at:
            raise ValueError(f"until: {stamp(self.until)} is not after the hold begins; correct it or leave it out")
        return self

    def tell(self) -> str:
        """Says which order was put on hold."""
        return f"order {self.order} was put on hold"


class OrderReleased(OrderEvent):
    """Work on an order that was on hold may go on."""

    def tell(self) -> str:
        """Says which order was released."""
        return f"order {self.order} was released from its hold"


class PromiseRenewed(OrderEvent):
    """A planner asks for a new promise from the order's present forecast. `first_promised` stays."""

    def tell(self) -> str:
        """Says which order's promise was renewed."""
        return f"the promise for {self.order} was renewed"


class MachineEvent(Event):
    """An event about an outage of a machine, of machines in a flow shop's group, or of a line."""

    machine: Id = Field(description="the machine's name")
    from_: Opening | None = Field(None, alias="from")


class MachineDown(MachineEvent):
    """A machine has broken down or, with a `from` that has not passed, will be down for planned maintenance.

    It is up again at `until` without further word. Without `until`, its `repair_time` is assumed until `machine.up` is
    sent.
    """

    until: Deadline | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        begins = self.from_ or self.at
        if self.until is not None and begins is not None and self.until < int(begins):
            raise ValueError(f"until: {stamp(self.until)} is before the outage begins; correct it or leave it out")
        return self

    def tell(self) -> str:
        """Says that the machine went down or, if that was announced ahead, that an outage was planned."""
        is_planned = self.from_ is not None and self.from_ >= int(self.at or 0)
        return f"an outage of {self.machine} was planned" if is_planned else f"{self.machine} went down"


class MachineUp(MachineEvent):
    """A machine is working again. With `from`, this instead calls off the planned outage that starts then."""

    def tell(self) -> str:
        """Says that the machine came back, or that its outage was called off."""
        return f"{self.machine} came back" if self.from_ is None else f"an outage of {self.machine} was called off"


class ShiftEnded(Event):
    """A shift has ended, which brings the plan up to date. The daemon raises this itself from the calendars."""

    routine = True

    def tell(self) -> str:
        """Says that a shift ended, without saying which."""
        return "a shift ended"


class ShiftAdded(Event):
    """A machine, a group or the whole shop gets working time that the calendar does not have, of up to 31 days."""

    from_: Opening = Field(alias="from", description='when the extra time begins, like "2027-01-16T06:00"')
    until: Deadline = Field(description='when the extra time ends, like "2027-01-16T14:00"')
    machine: Id | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.until <= self.from_:
            raise ValueError(f"until: {stamp(self.until)} is not after `from`; a night shift ends on the next day")
        if self.until - self.from_ > LONGEST_ADDED_SHIFT:
            raise ValueError("until: that is over a month of work without a stop; check it, or change the calendar")
        return self

    def tell(self) -> str:
        """Says that a shift was added, and for which machine if it names one."""
        return f"a shift was added for {self.machine}" if self.machine else "a shift was added"


class EventRetracted(Event):
    """Another event is taken back, and counts as never sent.

    `event` is its id, or the seq of its receipt written like "#12". `event_source` is its source if that differs from
    this event's, or "" if it had none.
    """

    event: Id = Field(description="the id of the event to take back")
    event_source: Literal[""] | Id | None = None

    _target: Entry | None = PrivateAttr(None)

    @property
    def identity_of_target(self) -> tuple[str, str]:
        """The source and id of the event that it takes back. The source is empty if that event had none."""
        if self.event_source is None:
            return self.source or "", self.event
        return self.event_source, self.event

    @property
    def target(self) -> Entry | None:
        """The event that it takes back, once that has been found in the journal."""
        return self._target

    @property
    def subject(self) -> Entry | None:
        """The event whose effect changes: the target or, if that is a retraction too, its subject."""
        if self._target and isinstance(self._target.event, EventRetracted):
            return self._target.event.subject
        return self._target

    @property
    def restores(self) -> bool:
        """Whether its subject counts again, as it does after an even number of retractions in a chain."""
        target = self._target.event if self._target else None
        return isinstance(target, EventRetracted) and not target.restores

    def aimed_at(self, target: Entry) -> Self:
        """Returns a copy that is linked to the event that it takes back."""
        aimed = self.model_copy()
        aimed._target = target
        return aimed

    def tell(self) -> str:
        """Says which report was retracted or restored, or only gives its id if it has not been found."""
        if self.subject is None:
            return f"event {self.event} was retracted"
        return f"the report that {self.subject.event.tell()} was {'restored' if self.restores else 'retracted'}"


class ConfigChanged(Event):
    """A stand-in for a changed config among the possible causes of a new plan. It is neither sent nor stored."""

    type: str = "config.changed"
    calendars_changed: bool

    def tell(self) -> str:
        """Says that the config changed, and names the calendar if that did."""
        return "the calendar in the config was changed" if self.calendars_changed else "the config was changed"


def subject_of(entry: Entry) -> Event:
    """Returns the entry's event or, for a retraction, the event that it takes back or restores."""
    event = entry.event
    return event.subject.event if isinstance(event, EventRetracted) and event.subject else event


#: The model of each event that all kinds of shop take, by its `type`.
COMMON_EVENTS: dict[str, type[Event]] = {
    "event.retracted": EventRetracted,
    "order.held": OrderHeld,
    "order.released": OrderReleased,
    "promise.renewed": PromiseRenewed,
    "shift.added": ShiftAdded,
    "order.delivered": OrderDelivered,
    "order.cancelled": OrderCancelled,
    "machine.down": MachineDown,
    "machine.up": MachineUp,
    "shift.ended": ShiftEnded,
}
