"""The events that every kind of shop hears."""

from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from daemon.contract.faults import show
from daemon.contract.values import DAY, Deadline, Id, Level, Model, Occurrence, Opening, Rate, stamp

#: An added shift that is longer than this is more likely a wrong date than overtime.
LONGEST_ADDED_SHIFT = 31 * DAY


class Event(Model):
    #: If the floor does just what the plan said, an event of this type needs no new search.
    routine: ClassVar[bool] = False

    type: str
    id: Id | None = None
    source: Id | None = None
    shop: Id | None = Field(None, exclude=True)
    at: Occurrence | None = None

    def tell(self) -> str:
        """What happened, in a planner's words."""
        raise NotImplementedError

    @property
    def left_to_config(self) -> frozenset[str]:
        """The fields that are filled in from the config, and stored so, once it is taken."""
        return frozenset()


class Entry(NamedTuple):
    """An event in the journal. `at` is its own, or else when it arrived."""

    seq: int
    at: float
    event: Event

    @property
    def when(self) -> tuple[float, int]:
        return self.at, self.seq

    @property
    def name(self) -> str:
        """What a retraction calls the event: its id or, if it has none, its place in the journal."""
        return self.event.id or f"#{self.seq}"

    @property
    def how_to_retract(self) -> str:
        """The words with which a receipt tells the sender how to take this event back."""
        source = f" and event_source {show(self.event.source)}" if self.event.source else ""
        return f"send event.retracted with event {show(self.name)}{source}"


class OrderEvent(Event):
    order: Id = Field(description="the order's id")


class OrderTerms(OrderEvent):
    earliness_cost: Rate | None = None
    tardiness_cost: Rate | None = None
    not_before: Opening | None = None
    service_level: Level | None = None


class OrderCreated(OrderTerms):
    due: Deadline = Field(description='when the customer wants it, like "2027-01-15"')

    def tell(self) -> str:
        return f"order {self.order} came in"


class OrderChanged(OrderTerms):
    due: Deadline | None = None

    @field_validator("due", "operations", "items", "product", mode="before", check_fields=False)
    @classmethod
    def _cannot_be_cleared(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("an order cannot do without it; give a value, or leave the field out")
        return value

    @property
    def changes(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.model_fields_set - OrderEvent.model_fields.keys()}

    def tell(self) -> str:
        return f"order {self.order} changed its {', '.join(sorted(self.changes)) or 'terms'}"


class OrderDelivered(OrderEvent):
    routine = True

    def tell(self) -> str:
        return f"order {self.order} was delivered"


class OrderCancelled(OrderEvent):
    def tell(self) -> str:
        return f"order {self.order} was cancelled"


class OrderHeld(OrderEvent):
    """Work on the order stops, until a given time or until it is released."""

    until: Deadline | None = None

    @model_validator(mode="after")
    def _ends_in_the_future(self) -> Self:
        if self.until is not None and self.at is not None and self.until <= self.at:
            raise ValueError(f"until: {stamp(self.until)} is not after the hold begins; correct it or leave it out")
        return self

    def tell(self) -> str:
        return f"order {self.order} was put on hold"


class OrderReleased(OrderEvent):
    """Work on an order that was on hold may go on."""

    def tell(self) -> str:
        return f"order {self.order} was released from its hold"


class PromiseRenewed(OrderEvent):
    """A planner asks for a new promise from the present forecast."""

    def tell(self) -> str:
        return f"the promise for {self.order} was renewed"


class MachineEvent(Event):
    machine: Id = Field(description="the machine's name")
    from_: Opening | None = Field(None, alias="from")


class MachineDown(MachineEvent):
    until: Deadline | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        begins = self.from_ or self.at
        if self.until is not None and begins is not None and self.until < int(begins):
            raise ValueError(f"until: {stamp(self.until)} is before the outage begins; correct it or leave it out")
        return self

    def tell(self) -> str:
        is_planned = self.from_ is not None and self.from_ >= int(self.at or 0)
        return f"an outage of {self.machine} was planned" if is_planned else f"{self.machine} went down"


class MachineUp(MachineEvent):
    def tell(self) -> str:
        return f"{self.machine} came back" if self.from_ is None else f"an outage of {self.machine} was called off"


class ShiftEnded(Event):
    routine = True

    def tell(self) -> str:
        return "a shift ended"


class ShiftAdded(Event):
    """Working time that the calendar does not have, for one machine, a group, or the whole shop."""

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
        return "a shift was added" + (f" for {self.machine}" if self.machine else "")


class EventRetracted(Event):
    """Another event counts as never sent."""

    event: Id = Field(description="the id of the event to take back")
    event_source: Literal[""] | Id | None = None

    _target: Entry | None = PrivateAttr(None)

    @property
    def identity_of_target(self) -> tuple[str, str]:
        """The source and id of the event that it takes back. The source is empty if that event had none."""
        return self.source or "" if self.event_source is None else self.event_source, self.event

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
        """Whether its subject counts again, because it takes back a retraction."""
        return self._target is not None and not getattr(self._target.event, "restores", True)

    def aimed_at(self, target: Entry) -> Self:
        """Returns a copy that knows its target."""
        aimed = self.model_copy()
        aimed._target = target
        return aimed

    def tell(self) -> str:
        if self.subject is None:
            return f"event {self.event} was retracted"
        return f"the report that {self.subject.event.tell()} was {'restored' if self.restores else 'retracted'}"


class ConfigChanged(Event):
    """Stands for a changed config among the possible causes of a new plan. It is neither sent nor stored."""

    type: str = "config.changed"
    calendars_changed: bool

    def tell(self) -> str:
        return "the calendar in the config was changed" if self.calendars_changed else "the config was changed"


def subject_of(entry: Entry) -> Event:
    """Returns the entry's event or, for a retraction, the event that it takes back or restores."""
    event = entry.event
    return event.subject.event if isinstance(event, EventRetracted) and event.subject else event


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
