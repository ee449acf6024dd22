"""Rows of operations and bills of material as the routings of orders."""

import re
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
from daemon.tables.records import Record

Json = dict[str, Any]
_DAYS = re.compile(r"([\d.]+) *(?:d|days?)", re.IGNORECASE)
_COPIED = "sd", "cv", "family", "after", "calendar", "holding_cost", "per_unit"


def operations_of(records: Sequence[Record], settings: AssemblySettings | None) -> list[Json]:
    """Returns the operations of one routing."""
    return checked_operations(grouped(records), settings)


def grouped(records: Sequence[Record]) -> list[tuple[str, list[Record]]]:
    """Returns each operation's id and rows. Adjacent rows of one operation on other machines are alternatives."""
    groups: list[tuple[str, list[Record]]] = []
    for record in _in_sequence([r for r in records if r.pick("operation", "step") or r.has("operation")]):
        name = record.values.get("operation") or parse_text(record.values["step"])
        if groups and groups[-1][0] == name and _is_alternative(record, groups[-1][1]):
            groups[-1][1].append(record)
        else:
            groups.append((name, [record]))
    return groups if len(dict(groups)) == len(groups) else _told_apart(groups)


def _told_apart(groups: list[tuple[str, list[Record]]]) -> list[tuple[str, list[Record]]]:
    """Gives an operation whose name repeats an id of its own, unless its rows look as if they were pasted twice."""
    referred_to = {name for _, rows in groups for row in rows for name in row.values.get("after", ())}
    names, renamed = [name for name, _ in groups], []
    for n, (name, rows) in enumerate(groups):
        earlier = [m for m in range(n) if names[m] == name]
        if "step" in rows[0].values:
            is_twice = any(groups[m][1][0].values["step"] == rows[0].values["step"] for m in earlier)
        else:
            is_twice = name.isdecimal() or any(m == n - 1 or (m and names[m - 1] == names[n - 1]) for m in earlier)
            # On another machine, it may be an alternative that was added out of place.
            is_twice |= any(groups[m][1][0].pick("machine") != rows[0].pick("machine") for m in earlier)
        own = name
        if earlier and not is_twice and name not in referred_to:
            own = f"{name} {parse_text(rows[0].values.get('step', len(earlier) + 1))}"
            note = (
                f"{rows[0].table.name}: where {show(name)} comes again in a routing, reports must call it {show(own)}"
            )
            rows[0].table.findings.note_once(note)
        renamed.append((own, rows))
    return renamed


def checked_operations(groups: Sequence[tuple[str, list[Record]]], settings: AssemblySettings | None) -> list[Json]:
    """Returns the operations of grouped rows, and reports what is wrong with them as a routing."""
    for _, rows in groups:
        for row in rows:
            _count_working_days(row, settings)
    operations = [_operation(name, rows) for name, rows in groups]
    known = (settings.members, settings.calendars) if settings else (None, None)
    for _, place, fault in flaws([_unchecked(operation) for operation in operations], *known):
        n, name = place or (0, "after")
        groups[int(n)][1][0].fault({"id": "operation", "machines": "machine"}.get(str(name), str(name)), fault)
    return operations


def _count_working_days(row: Record, settings: AssemblySettings | None) -> None:
    """A planner's "2 days" on a machine with shifts are two working days, not 48 hours of work."""
    for key in ("duration", "per_piece", "sd"):
        value = row.values.get(key)
        if isinstance(value, str) and "machine" in row.values and (days := _DAYS.fullmatch(value)):
            if settings is None:
                note = "a day on a machine is taken as 24 hours of work; with a config, it is a working day"
                row.table.findings.note_once(f"{row.table.name}: {note}")
                continue
            names = (
                name for group in row.values["machine"].split("|") for name in settings.members.get(group.strip(), ())
            )
            if any(settings.machines[name].calendar or settings.calendar for name in names):
                row.values[key] = f"{days[1]}wd"
                row.table.findings.note_once(f"{row.table.name}: days on a machine are read as its working days")


def _in_sequence(records: list[Record]) -> list[Record]:
    """By `step`, or by operations that are all numbers, or else as they are listed."""
    if any("step" in record.values for record in records):
        return sorted((record for record in records if record.has("step")), key=lambda record: record.values["step"])
    if all(record.values["operation"].removesuffix(".0").isdecimal() for record in records):
        return sorted(records, key=lambda record: int(record.values["operation"].removesuffix(".0")))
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
