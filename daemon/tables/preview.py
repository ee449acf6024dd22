"""Shows how tables were read, with totals that a planner can compare with what they know."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from daemon.contract.assembly import AssemblySettings
from daemon.contract.settings import ShopSettings
from daemon.contract.values import parse_duration
from daemon.tables.records import Table
from daemon.tables.routings import Json


def column_lines(table: Table) -> Iterator[str]:
    """Yields a line for the table, and one for each column with its field and unit."""
    yield f"{table.name} is read as {table.kind}" + (f", exported from {table.system}" if table.system else "")
    width = max(map(len, table.columns.values()))
    for name, label in table.columns.items():
        yield f"  {label:{width}}  {name}" + (f", in {table.units[name]}" if name in table.units else "")
    if table.unused:
        yield f"  Not used: {', '.join(table.unused)}"


def machine_hours(events: Sequence[Json], settings: ShopSettings | None) -> dict[str, float]:
    """Returns the hours of the orders' operations by machine or group. Of alternatives, the first one counts."""
    assembly = settings if isinstance(settings, AssemblySettings) else None
    products = {n: p.model_dump()["operations"] for n, p in assembly.products.items()} if assembly else {}
    hours: dict[str, float] = {}
    for order in (event for event in events if event["type"] == "order.created"):
        written = "operations" in order
        unit = 1 if not written else settings.reading.unit if settings else 3600
        for operation in order["operations"] if written else products.get(order.get("product", ""), ()):
            machine = operation.get("machine") or next(iter(operation.get("machines") or ()), "outside work")
            fixed, each = (
                _seconds(value.get(machine) if isinstance(value, dict) else value, unit)
                for value in (operation.get("machines") or operation.get("duration"), operation.get("per_piece"))
            )
            pieces = order.get("quantity", 1) * (operation.get("per_unit") or 1)
            hours[machine] = hours.get(machine, 0) + (fixed + each * pieces) / 3600
    return hours


def total_lines(events: Sequence[Json], settings: ShopSettings | None) -> Iterator[str]:
    """Yields the number of each type of event, the span of due dates, and the hours for each machine."""
    yield "Events: " + ", ".join(f"{n:,} {kind}" for kind, n in Counter(event["type"] for event in events).items())
    if due := sorted(event["due"][:10] for event in events if "due" in event):
        yield f"Orders are due from {due[0]} to {due[-1]}"
    if hours := machine_hours(events, settings):
        yield "Hours of work, done or not, with a working day as 8 hours:"
        width = max(map(len, hours))
        yield from (f"  {machine:{width}}  {total:10,.2f}" for machine, total in sorted(hours.items()))


def _seconds(value: Any, unit: float) -> float:
    with suppress(ValueError):
        return parse_duration(value or 0, unit, 8 * 3600)
    return 0.0
