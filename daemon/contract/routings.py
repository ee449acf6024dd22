"""Defines operations, and the products whose routings and bills of material expand into an order's operations."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from daemon.contract.faults import Place, show, suggest
from daemon.contract.fields import Duration, Id, Level, Model, Number, Opening, Rate, Some, defined_in, parse_context
from daemon.contract.values import LONGEST_ID, MAX_COUNT, parse_duration, parse_id
from daemon.contract.working_days import working_days_in_seconds

#: A message names at most this many members of a loop.
_MAX_SHOWN_IN_LOOP = 20


class Operation(Model):
    """One step of an assembly order.

    It takes `duration`, plus `per_piece` for each piece, of working time on `machine`, which may name a group.
    `machines` gives alternatives with a duration each. Without either it is done outside, and only takes time. `after`
    lists its inputs; if that is left out, it follows the operation that is listed before it.
    """

    id: Id = Field(description="its name within the order")
    machine: Id | None = None
    machines: dict[Id, Duration] | None = Field(
        None, fail_fast=True, min_length=1, description='like {"mill-1": 4, "mill-2": 6}'
    )
    duration: Duration | None = None
    per_piece: float | dict[str, float] | None = None
    #: The pieces for each unit of the order's quantity. `quantity` gives a fixed number instead, as for rework.
    per_unit: Some = 1
    quantity: Some | None = None
    #: Whether that fixed number makes up for missing pieces, rather than working on pieces that are there.
    remake: bool | None = None
    #: The standard deviation of its whole time. `cv` gives that as a share of the mean instead.
    sd: Duration | None = None
    cv: Number | None = Field(None, le=10)
    #: The family decides which changeover it needs.
    family: Id | None = None
    after: list[Id] | None = Field(None, fail_fast=True)
    #: The calendar of outside work, which otherwise goes by the clock.
    calendar: Id | None = None
    holding_cost: Rate | None = None
    not_before: Opening | None = None
    #: The required chance that it ends before the operations that need it are released or, if none does, before the
    #: order is due.
    service_level: Level | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_working_days_in_seconds(cls, raw: Any, info: ValidationInfo) -> Any:
        return working_days_in_seconds(raw, parse_context(info)) if isinstance(raw, dict) else raw

    @field_validator("per_piece", mode="plain", json_schema_input_type=Duration | dict[Id, Duration] | None)
    @classmethod
    def _one_or_by_machine(cls, value: Any, info: ValidationInfo) -> float | dict[str, float] | None:
        if isinstance(value, dict):
            return {parse_id(name): parse_duration(time, parse_context(info).unit) for name, time in value.items()}
        return None if value is None else parse_duration(value, parse_context(info).unit)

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
        per_piece = self.per_piece or 0.0
        if self.machines is None:
            return {self.machine: (self.duration or 0.0, 0.0 if isinstance(per_piece, dict) else per_piece)}
        if isinstance(per_piece, dict):
            return {name: (fixed, per_piece[name]) for name, fixed in self.machines.items()}
        return {name: (fixed, per_piece) for name, fixed in self.machines.items()}


class ProductOperation(Operation):
    """An operation of a product, with the same fields as one of an order.

    `parts` names the other products that it needs, and how many of each go into one unit of its own.
    """

    parts: dict[Annotated[Id, defined_in("products")], Some] = {}


class Product(Model):
    """A product of an assembly shop, whose routing lets an order give only the product and a quantity."""

    operations: list[ProductOperation] = Field(min_length=1, description="as in an order")


class Flaw(NamedTuple):
    """A fault in a list of operations: the code for its rejection, its place within the list, and its text."""

    code: str
    place: Place
    text: str


def inputs_of(operations: Sequence[Operation]) -> dict[str, tuple[str, ...]]:
    """Returns the ids of each operation's inputs, by its id. One without `after` follows the one listed before it."""
    inputs = {}
    previous: list[str] = []
    for operation in operations:
        inputs[operation.id] = tuple(dict.fromkeys(previous if operation.after is None else operation.after))
        previous = [operation.id]
    return inputs


def flaws(
    operations: Sequence[Operation], machines: Collection[str] | None, calendars: Collection[str] | None
) -> Iterator[Flaw]:
    """Yields each reason why these operations could not be done in a shop.

    `machines` are the names of its machines and groups, and `calendars` those of its calendars. Either may be None if
    it is not known, and is then not checked.
    """
    ids: set[str] = set()
    for index, operation in enumerate(operations):
        if operation.id in ids:
            fault = f"{show(operation.id)} is used twice; give each operation its own"
            yield Flaw("duplicate_operation", (index, "id"), fault)
        ids.add(operation.id)

    for index, operation in enumerate(operations):
        for name in operation.after or ():
            if name not in ids:
                others = ids - {operation.id}
                remedy = suggest(name, others) if others else "leave `after` out"
                yield Flaw("unknown_input", (index, "after"), f"there is no operation {show(name)}; {remedy}")
        for machine in operation.times:
            if machine is not None and machines is not None and machine not in machines:
                fault = f"no machine or group {show(machine)}; {suggest(machine, machines)}"
                yield Flaw("unknown_machine", (index, "machines" if operation.machines else "machine"), fault)
        if operation.calendar is not None and calendars is not None and operation.calendar not in calendars:
            fault = f"no calendar {show(operation.calendar)}; {suggest(operation.calendar, calendars)}"
            yield Flaw("unknown_calendar", (index, "calendar"), fault)

    # Without `after` the operations form a chain, and with a repeated id their graph is not defined.
    if len(ids) == len(operations) and any(operation.after for operation in operations):
        loop = loop_in(inputs_of(operations))
        if loop:
            fault = f"these wait for each other in a loop: {format_loop(loop)}; take one out of the next's `after`"
            yield Flaw("loop", (), fault)


def loop_in(needs: Mapping[str, Collection[str]]) -> list[str]:
    """Returns one loop in a graph, or an empty list if there is none.

    Each member is needed by the next, and the last is the first again.
    """
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []


def format_loop(loop: Sequence[str]) -> str:
    """Returns a loop as "a -> b -> a" for a message, cut short if it is long."""
    return " -> ".join(loop[:_MAX_SHOWN_IN_LOOP])


def parts_within(name: str, products: Mapping[str, Product]) -> dict[str, list[str]]:
    """Returns the direct parts of a product and of everything that goes into it, by product."""
    found: dict[str, list[str]] = {}
    todo = [name]
    while todo:
        product = todo.pop()
        if product not in found:
            found[product] = [part for operation in products[product].operations for part in operation.parts]
            todo += found[product]
    return found


def explode(name: str, products: Mapping[str, Product]) -> list[Operation]:
    """Returns the operations for an order of that product, with those of all its parts first.

    A part is made in one lot, however many places it goes into, and its operations are called PART/OPERATION. Raises
    ValueError if a product contains itself, or if an operation gets too long a name or too many pieces.
    """
    parts = parts_within(name, products)
    loop = loop_in(parts)
    if loop:
        raise ValueError(f"{show(loop[0])} contains itself: {format_loop(loop[::-1])}; take one out of the one before")
    parts_first = list(TopologicalSorter(parts).static_order())
    units = _units_needed(name, parts_first, products)

    operations = []
    # These are the ids of each product's operations that no other operation of that product follows.
    final_operations: dict[str, list[str]] = {}
    for product in parts_first:
        prefix = "" if product == name else f"{product}/"
        inputs = inputs_of(products[product].operations)
        followed = {input_id for input_ids in inputs.values() for input_id in input_ids}
        final_operations[product] = [prefix + operation_id for operation_id in inputs if operation_id not in followed]
        for operation in products[product].operations:
            after = [prefix + input_id for input_id in inputs[operation.id]]
            after += [input_id for part in operation.parts for input_id in final_operations[part]]
            operations.append(_order_operation(operation, prefix + operation.id, after, units[product]))
    return operations


def _units_needed(name: str, parts_first: Sequence[str], products: Mapping[str, Product]) -> dict[str, int]:
    """Returns how many units of each part, at any depth, go into one unit of the product called `name`."""
    units = dict.fromkeys(parts_first, 0) | {name: 1}
    for product in reversed(parts_first):
        for operation in products[product].operations:
            for part, count in operation.parts.items():
                units[part] += units[product] * count
    return units


def _order_operation(operation: ProductOperation, operation_id: str, after: list[str], units: int) -> Operation:
    """Returns a product's operation as one of an order, in which each ordered unit takes `units` of that product."""
    fields = {key: getattr(operation, key) for key in operation.model_fields_set - {"parts"}}
    fields |= {"id": operation_id, "after": after}
    if units > 1:
        fields["per_unit"] = units * operation.per_unit
    if len(operation_id) > LONGEST_ID or fields.get("per_unit", 1) > MAX_COUNT:
        raise ValueError(f"{show(operation_id)} has too long a name or too many pieces; shorten or split it")
    return Operation.model_construct(**fields)
