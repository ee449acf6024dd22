"""Operations, and the products whose routings and bills of material make them up."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from daemon.contract.faults import Place, show, suggest
from daemon.contract.values import (
    LONGEST_ID,
    Duration,
    Id,
    Level,
    Model,
    Number,
    Opening,
    Rate,
    Some,
    defined_in,
    parse_duration,
    parse_id,
    reading,
)
from daemon.contract.working_days import working_days_in_seconds


class Operation(Model):
    id: Id = Field(description="its name within the order")
    machine: Id | None = None
    machines: dict[Id, Duration] | None = Field(
        None, fail_fast=True, min_length=1, description='like {"mill-1": 4, "mill-2": 6}'
    )
    duration: Duration | None = None
    per_piece: float | dict[str, float] | None = None
    per_unit: Some = 1
    quantity: Some | None = None
    remake: bool | None = None
    sd: Duration | None = None
    cv: Number | None = Field(None, le=10)
    family: Id | None = None
    after: list[Id] | None = Field(None, fail_fast=True)
    calendar: Id | None = None
    holding_cost: Rate | None = None
    not_before: Opening | None = None
    service_level: Level | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_working_days_in_seconds(cls, raw: Any, info: ValidationInfo) -> Any:
        return working_days_in_seconds(raw, reading(info)) if isinstance(raw, dict) else raw

    @field_validator("per_piece", mode="plain", json_schema_input_type=Duration | dict[Id, Duration] | None)
    @classmethod
    def _one_or_by_machine(cls, value: Any, info: ValidationInfo) -> float | dict[str, float] | None:
        if isinstance(value, dict):
            return {parse_id(name): parse_duration(time, reading(info).unit) for name, time in value.items()}
        return None if value is None else parse_duration(value, reading(info).unit)

    @field_serializer("per_piece", when_used="json-unless-none")
    def _with_units(self, value: float | dict[str, float]) -> str | dict[str, str]:
        return {name: f"{time!r}s" for name, time in value.items()} if isinstance(value, dict) else f"{value!r}s"

    @model_validator(mode="after")
    def _says_where_and_how_long(self) -> Self:
        if self.machines is not None and (self.machine is not None or self.duration is not None):
            raise ValueError("`machines` gives both machines and durations; leave out `machine` and `duration`")
        if self.machines is None and self.duration is None and self.per_piece is None:
            raise ValueError('has no duration; add `duration`, like 8 or "90m", or `per_piece`')
        if isinstance(self.per_piece, dict) and self.per_piece.keys() != (self.machines or {}).keys():
            raise ValueError("`per_piece` names other machines than `machines`; give one time, or one for each")
        if self.calendar is not None and (self.machine or self.machines):
            raise ValueError("works to its machine's calendar; leave out `calendar`, which is for outside work")
        if self.sd is not None and self.cv is not None:
            raise ValueError("has both `sd` and `cv`; leave one out")
        if self.remake and self.quantity is None:
            raise ValueError("is a `remake`, but does not say of how many pieces; add its `quantity`")
        return self

    @property
    def times(self) -> Mapping[str | None, tuple[float, float]]:
        """The fixed time and the time for each piece, by machine or group. None stands for outside work."""
        each = self.per_piece
        if self.machines is None:
            return {self.machine: (self.duration or 0.0, 0.0 if isinstance(each, dict) else each or 0.0)}
        return {name: (t, each[name] if isinstance(each, dict) else each or 0.0) for name, t in self.machines.items()}


class ProductOperation(Operation):
    #: Other products that it needs, and how many of each for one of its own.
    parts: dict[Annotated[Id, defined_in("products")], Some] = {}


class Product(Model):
    operations: list[ProductOperation] = Field(min_length=1, description="as in an order")


class Flaw(NamedTuple):
    code: str
    place: Place
    text: str


def inputs_of(operations: Sequence[Operation]) -> dict[str, tuple[str, ...]]:
    inputs = {}
    previous: list[str] = []
    for operation in operations:
        inputs[operation.id] = tuple(dict.fromkeys(previous if operation.after is None else operation.after))
        previous = [operation.id]
    return inputs


def flaws(
    operations: Sequence[Operation], machines: Collection[str] | None, calendars: Collection[str] | None
) -> Iterator[Flaw]:
    """Why these operations could not be done in a shop of those machines and groups, as far as it is known."""
    names: set[str] = set()
    for n, operation in enumerate(operations):
        if operation.id in names:
            fault = f"{show(operation.id)} is used twice; give each operation its own"
            yield Flaw("duplicate_operation", (n, "id"), fault)
        names.add(operation.id)
    for n, operation in enumerate(operations):
        for name in operation.after or ():
            if name not in names:
                mend = suggest(name, others) if (others := names - {operation.id}) else "leave `after` out"
                yield Flaw("unknown_input", (n, "after"), f"there is no operation {show(name)}; {mend}")
        for machine in operation.times:
            if machine is not None and machines is not None and machine not in machines:
                fault = f"no machine or group {show(machine)}; {suggest(machine, machines)}"
                yield Flaw("unknown_machine", (n, "machines" if operation.machines else "machine"), fault)
        if operation.calendar is not None and calendars is not None and operation.calendar not in calendars:
            fault = f"no calendar {show(operation.calendar)}; {suggest(operation.calendar, calendars)}"
            yield Flaw("unknown_calendar", (n, "calendar"), fault)
    if (
        len(names) == len(operations)
        and any(op.after for op in operations)
        and (loop := loop_in(inputs_of(operations)))
    ):
        fault = f"these wait for each other in a loop: {spell_loop(loop)}; take one out of the next's `after`"
        yield Flaw("loop", (), fault)


def loop_in(needs: Mapping[str, Collection[str]]) -> list[str]:
    """One loop, if there is any: each of its members is needed by the next."""
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []


def spell_loop(loop: Sequence[str]) -> str:
    return " -> ".join(loop[:20])


def parts_within(name: str, products: Mapping[str, Product]) -> dict[str, list[str]]:
    """The product and all that goes into it, each with its own parts."""
    found: dict[str, list[str]] = {}
    todo = [name]
    while todo:
        if (product := todo.pop()) not in found:
            found[product] = [part for operation in products[product].operations for part in operation.parts]
            todo += found[product]
    return found


def explode(name: str, products: Mapping[str, Product]) -> list[Operation]:
    """The operations for an order of that product. A part is made in one lot, however many places it goes into.

    Its operations are called PART/OPERATION. Raises ValueError if the product cannot be made.
    """
    needs = parts_within(name, products)
    if loop := loop_in(needs):
        raise ValueError(f"{show(loop[0])} contains itself: {spell_loop(loop[::-1])}; take one out of the one before")
    parts_first = list(TopologicalSorter(needs).static_order())
    count = dict.fromkeys(parts_first, 0) | {name: 1}
    for product in reversed(parts_first):
        for operation in products[product].operations:
            count.update({part: count[part] + count[product] * n for part, n in operation.parts.items()})
    found, last_steps = [], dict[str, list[str]]()
    for product in parts_first:
        prefix, inputs = "" if product == name else f"{product}/", inputs_of(products[product].operations)
        used = {before for after in inputs.values() for before in after}
        last_steps[product] = [prefix + step for step in inputs if step not in used]
        for operation in products[product].operations:
            fields = {key: getattr(operation, key) for key in operation.model_fields_set - {"parts"}}
            after = [prefix + step for step in inputs[operation.id]]
            after += [step for part in operation.parts for step in last_steps[part]]
            fields |= {"id": prefix + operation.id, "after": after}
            fields |= {"per_unit": count[product] * operation.per_unit} if count[product] > 1 else {}
            if len(fields["id"]) > LONGEST_ID or fields.get("per_unit", 1) > 10**9:
                raise ValueError(f"{show(fields['id'])} has too long a name or too many pieces; shorten or split it")
            found.append(Operation.model_construct(**fields))
    return found
