"""Rows of operations and bills of material as the routings of orders."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.routings import (
    Operation,
    Product,
    ProductOperation,
    explode,
    flaws,
    loop_in,
    parts_within,
    spell_loop,
)
from daemon.tables.cells import parse_text
from daemon.tables.findings import Findings
from daemon.tables.reading import Record

Json = dict[str, Any]
_COPIED = "sd", "cv", "family", "after", "calendar", "holding_cost", "per_unit"


def operations_of(records: Sequence[Record], settings: AssemblySettings | None) -> list[Json]:
    """One routing. Rows in a row with one operation and different machines are its alternatives."""
    groups: list[tuple[str, list[Record]]] = []
    for record in _in_sequence([r for r in records if r.pick("operation", "step") or r.has("operation")]):
        name = record.values.get("operation") or parse_text(record.values["step"])
        if groups and groups[-1][0] == name and _is_alternative(record, groups[-1][1]):
            groups[-1][1].append(record)
        else:
            groups.append((name, [record]))
    operations = [_operation(name, rows) for name, rows in groups]
    known = (settings.members, settings.calendars) if settings else (None, None)
    for _, place, fault in flaws([_unchecked(operation) for operation in operations], *known):
        n, name = place or (0, "after")
        groups[int(n)][1][0].fault({"id": "operation", "machines": "machine"}.get(str(name), str(name)), fault)
    return operations


def _in_sequence(records: list[Record]) -> list[Record]:
    """By `step`, or by operations that are all numbers, or else as they are listed."""
    if any("step" in record.values for record in records):
        return sorted((record for record in records if record.has("step")), key=lambda record: record.values["step"])
    if all(record.values["operation"].isdecimal() for record in records):
        return sorted(records, key=lambda record: int(record.values["operation"]))
    return records


def _is_alternative(record: Record, others: Sequence[Record]) -> bool:
    machines = [each.values.get("machine") for each in (*others, record)]
    return all(machines) and len(set(machines)) == len(machines) and record.pick("step") == others[0].pick("step")


def _operation(name: str, rows: Sequence[Record]) -> Json:
    operation: Json = {"id": name}
    for row in reversed(rows):
        operation |= row.pick(*_COPIED, *(("not_before", "service_level") if row.table.kind == "routings" else ()))
        if not row.pick("duration", "per_piece") and "per_piece" not in row.spoilt:
            row.fault("duration", "has no time; fill in `duration` or `per_piece`, with 0 for a milestone")
    times = {m.strip(): row.values for row in rows for m in row.values.get("machine", "").split("|") if m.strip()}
    if len(times) <= 1:
        return operation | ({"machine": min(times)} if times else {}) | rows[0].pick("duration", "per_piece")
    operation["machines"] = {machine: values.get("duration", 0) for machine, values in times.items()}
    each = {machine: values.get("per_piece", 0) for machine, values in times.items()}
    return operation | ({"per_piece": each} if any(each.values()) else {})


def _unchecked(operation: Json) -> ProductOperation:
    """Its times stay as they were written, for the shop's own time unit to settle."""
    return ProductOperation.model_construct(**operation)


class Catalogue:
    """The products of the tables, over those of the config."""

    def __init__(
        self, routings: Sequence[Record], bom: Sequence[Record], settings: AssemblySettings | None, findings: Findings
    ) -> None:
        rows = defaultdict(list)
        for record in routings:
            rows[record.values["product"]].append(record)
        self._routings: dict[str, list[Json]] = {
            name: product.model_dump(mode="json", exclude_unset=True)["operations"]
            for name, product in (settings.products if settings else {}).items()
        } | {name: operations_of(records, settings) for name, records in rows.items()}
        lines = [record for record in bom if record.has("product", "part")]
        #: Whether the daemon's config has all that there is to say of a product.
        self._left_to_config, self._checks_names = not rows and not lines, settings is not None
        self._listed = set(rows)
        self._add_parts(lines, findings)
        self._products = {
            name: Product.model_construct(operations=list(map(_unchecked, operations)))
            for name, operations in self._routings.items()
        }
        self._exploded: dict[str, list[Json]] = {}

    def _add_parts(self, lines: Sequence[Record], findings: Findings) -> None:
        needs = defaultdict(list)
        for line in lines:
            needs[line.values["product"]].append(line.values["part"])
        if loop := loop_in(needs):
            line = next(line for line in lines if [line.values["part"], line.values["product"]] == loop[:2])
            line.fault(
                "part", f"{show(loop[0])} contains itself: {spell_loop(loop[::-1])}; take one out of the one before"
            )
            return
        for name in needs:  # a kit that has no routing of its own is only the moment at which its parts are there
            self._routings.setdefault(name, [{"id": "complete", "duration": 0}])
        bought = set()
        for line in lines:
            steps = {operation["id"]: operation for operation in self._routings[line.values["product"]]}
            part, count = line.values["part"], line.values.get("quantity", 1)
            step = line.values.get("operation") or next(iter(steps), "")
            if step not in steps:
                line.fault(
                    "operation", f"{line.values['product']} has no operation {show(step)}; {suggest(step, steps)}"
                )
            elif part not in self._routings:
                bought.add(part)
            elif count < 1 or count != int(count):
                line.fault("quantity", f"{count} will not do for a part that is made; use a whole number from 1 up")
            else:
                parts = steps[step].setdefault("parts", {})
                parts[part] = parts.get(part, 0) + count
        findings.note_each("Parts that have no routing are taken to be bought, and there in time", sorted(bought))

    def unused(self) -> list[str]:
        """The tables' products that no order has needed so far."""
        needed = {part for name in self._exploded for part in parts_within(name, self._products)}
        return sorted(self._listed - needed)

    def routing(self, record: Record) -> Json:
        """What an order of the record's product has to say of its operations."""
        name = record.values["product"]
        if name not in self._products and (self._checks_names or not self._left_to_config):
            mend = suggest(name, self._products) if self._products else "give a table of routings too"
            record.fault("product", f"there is no routing for {show(name)}; {mend}")
        if name not in self._products or self._left_to_config:
            return {}
        try:
            if name not in self._exploded:
                self._exploded[name] = [
                    {
                        key: getattr(operation, key)
                        for key in Operation.model_fields
                        if key in operation.model_fields_set
                    }
                    for operation in explode(name, self._products)
                ]
        except ValueError as error:
            record.fault("product", str(error))
        return {"operations": self._exploded.get(name, [])}
