"""Turns rows of operations into a routing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show
from daemon.contract.routings import ProductOperation, flaws
from daemon.tables.cells import cell_text
from daemon.tables.rows import Json, ParsedRow

_DAYS = re.compile(r"([\d.]+) *(?:d|days?)", re.IGNORECASE)
#: These fields go from a row into its operation as they are.
_COPIED_FIELDS = "sd", "cv", "family", "after", "calendar", "holding_cost", "per_unit"
#: These do so only from a table of routings. In a table of orders, they are the order's.
_ROUTING_ONLY_FIELDS = "not_before", "service_level"
#: The field of a table that each key of an operation comes from, where their names differ.
_FIELD_FOR_KEY = {"id": "operation", "machines": "machine"}


class OperationRows(NamedTuple):
    """An operation's id and its rows. Several rows are alternative machines."""

    id: str
    rows: list[ParsedRow]

    @property
    def first(self) -> ParsedRow:
        """Returns the first row, which gives the operation's step and state, and at which its faults are reported."""
        return self.rows[0]


def group_operations(rows: Sequence[ParsedRow]) -> list[OperationRows]:
    """Returns a routing's operations in sequence. Adjacent rows of one operation on other machines are alternatives."""
    identified = [row for row in rows if "step" in row.values or row.require("operation")]
    operations: list[OperationRows] = []
    for row in _in_sequence(identified):
        name = row.values.get("operation") or cell_text(row.values["step"])
        if operations and operations[-1].id == name and _is_alternative(row, operations[-1].rows):
            operations[-1].rows.append(row)
        else:
            operations.append(OperationRows(name, [row]))
    has_repeats = len({operation.id for operation in operations}) < len(operations)
    return _rename_repeats(operations) if has_repeats else operations


def build_routing(operations: Sequence[OperationRows], settings: AssemblySettings | None) -> list[Json]:
    """Returns the operations as an event has them, and reports what is wrong with them as a routing.

    Without `settings`, the names of machines and calendars are not checked.
    """
    for operation in operations:
        for row in operation.rows:
            _convert_working_days(row, settings)
    routing = [_build_operation(operation) for operation in operations]
    machines = settings.members if settings else None
    calendars = settings.calendars if settings else None
    for _, place, fault in flaws([unvalidated_operation(operation) for operation in routing], machines, calendars):
        index, key = place or (0, "after")
        operations[int(index)].first.add_fault(_FIELD_FOR_KEY.get(str(key), str(key)), fault)
    return routing


def unvalidated_operation(operation: Json) -> ProductOperation:
    """Returns an operation as a model whose times stay as they were written, for the shop's own time unit to settle."""
    return ProductOperation.model_construct(**operation)


def _in_sequence(rows: list[ParsedRow]) -> list[ParsedRow]:
    """Returns the rows in order of `step`, or of their operations if those are all numbers, or else as listed."""
    if any("step" in row.values for row in rows):
        return sorted((row for row in rows if row.require("step")), key=lambda row: row.values["step"])
    if all(row.values["operation"].removesuffix(".0").isdecimal() for row in rows):
        return sorted(rows, key=lambda row: int(row.values["operation"].removesuffix(".0")))
    return rows


def _is_alternative(row: ParsedRow, others: Sequence[ParsedRow]) -> bool:
    """Returns whether a row has the same step as the others, and each of them all has a machine of its own."""
    machines = [each.values.get("machine") for each in (*others, row)]
    return all(machines) and len(set(machines)) == len(machines) and row.pick("step") == others[0].pick("step")


def _rename_repeats(operations: list[OperationRows]) -> list[OperationRows]:
    """Gives an operation whose name comes again an id of its own, such as "Deburr 40".

    A repeat that looks like a mistake, or that an `after` refers to, keeps its name, and so becomes a fault.
    """
    referred_to = {name for operation in operations for row in operation.rows for name in row.values.get("after", ())}
    renamed = []
    for index, operation in enumerate(operations):
        earlier = [other for other in range(index) if operations[other].id == operation.id]
        is_mistake = any(_is_accidental_repeat(operations, other, index) for other in earlier)
        if not earlier or is_mistake or operation.id in referred_to:
            renamed.append(operation)
            continue
        suffix = operation.first.values.get("step", len(earlier) + 1)
        new_id = f"{operation.id} {cell_text(suffix)}"
        table = operation.first.table
        table.findings.note_once(
            f"{table.name}: where {show(operation.id)} comes again in a routing, reports must call it {show(new_id)}"
        )
        renamed.append(operation._replace(id=new_id))
    return renamed


def _is_accidental_repeat(operations: Sequence[OperationRows], earlier: int, later: int) -> bool:
    """Returns whether the operations at two indices, which share a name, look like one that was listed twice."""
    original = operations[earlier]
    repeat = operations[later]
    if "step" in repeat.first.values:
        return bool(original.first.values["step"] == repeat.first.values["step"])
    is_adjacent = earlier == later - 1
    is_pasted_block = earlier > 0 and operations[earlier - 1].id == operations[later - 1].id
    # On another machine, it may be an alternative that was added out of place.
    has_other_machine = original.first.pick("machine") != repeat.first.pick("machine")
    return repeat.id.isdecimal() or is_adjacent or is_pasted_block or has_other_machine


def _convert_working_days(row: ParsedRow, settings: AssemblySettings | None) -> None:
    """Rewrites days on a machine that has shifts as working days: a planner's "2 days" are not 48 hours of work."""
    if "machine" not in row.values:
        return
    table = row.table
    for field in ("duration", "per_piece", "sd"):
        value = row.values.get(field)
        days = _DAYS.fullmatch(value) if isinstance(value, str) else None
        if not days:
            continue
        if settings is None:
            note = "a day on a machine is taken as 24 hours of work; with a config, it is a working day"
            table.findings.note_once(f"{table.name}: {note}")
        elif _has_shifts(row.machines, settings):
            row.values[field] = f"{days[1]}wd"
            table.findings.note_once(f"{table.name}: days on a machine are read as its working days")


def _has_shifts(machines_or_groups: Sequence[str], settings: AssemblySettings) -> bool:
    machines = (machine for name in machines_or_groups for machine in settings.members.get(name, ()))
    return any(settings.machines[machine].calendar or settings.calendar for machine in machines)


def _build_operation(operation: OperationRows) -> Json:
    """Returns an operation as an event has it. Where its rows differ in a copied field, the earliest one wins."""
    built: Json = {"id": operation.id}
    for row in reversed(operation.rows):
        built |= row.pick(*_COPIED_FIELDS)
        if row.table.kind == "routings":
            built |= row.pick(*_ROUTING_ONLY_FIELDS)
        if not row.pick("duration", "per_piece") and "per_piece" not in row.faulty_fields:
            row.add_fault("duration", "has no time; fill in `duration` or `per_piece`, with 0 for a milestone")
    values_by_machine = {machine: row.values for row in operation.rows for machine in row.machines}
    if len(values_by_machine) == 1:
        [built["machine"]] = values_by_machine
    if len(values_by_machine) <= 1:
        return built | operation.first.pick("duration", "per_piece")
    built["machines"] = {machine: values.get("duration", 0) for machine, values in values_by_machine.items()}
    per_piece = {machine: values.get("per_piece", 0) for machine, values in values_by_machine.items()}
    if any(per_piece.values()):
        built["per_piece"] = per_piece
    return built
