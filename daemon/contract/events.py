"""The events that every kind of shop hears."""

from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from daemon.contract.values import Deadline, Id, Level, Model, Occurrence, Opening, Rate, stamp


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
        return f"{self.machine} went down" if self.from_ is None else f"an outage of {self.machine} was planned"


class MachineUp(MachineEvent):
    def tell(self) -> str:
        return f"{self.machine} came back" if self.from_ is None else f"an outage of {self.machine} was called off"


class ShiftEnded(Event):
    routine = True

    def tell(self) -> str:
        return "a shift ended"


COMMON_EVENTS: dict[str, type[Event]] = {
    "order.delivered": OrderDelivered,
    "order.cancelled": OrderCancelled,
    "machine.down": MachineDown,
    "machine.up": MachineUp,
    "shift.ended": ShiftEnded,
}
