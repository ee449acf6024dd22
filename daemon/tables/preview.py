"""Describes how tables were read, with totals that a planner can compare with what they know."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from daemon.contract.assembly import AssemblySettings
from daemon.contract.settings import ShopSettings
from daemon.contract.values import parse_duration
from daemon.tables.conventions import HOUR
from daemon.tables.dates import DATE_LENGTH
from daemon.tables.rows import Json, SourceTable

_WORKING_DAY_HOURS = 8


def column_lines(table: SourceTable) -> Iterator[str]:
    """Yields a line for the table, and one for each column with its field and unit."""
    origin = f", exported from {table.system}" if table.system else ""
    yield f"{table.name} is read as {table.kind}{origin}"
    width = max(map(len, table.columns.values()))
    for field, label in table.columns.items():
        unit = f", in {table.units[field]}" if field in table.units else ""
        yield f"  {label:{width}}  {field}{unit}"
    if table.unused:
        yield f"  Not used: {', '.join(table.unused)}"


def event_counts_line(events: Sequence[Json]) -> str:
    """Returns a line with the number of each type of event, such as "Events: 3 order.created, 1 order.held"."""
    counts = Counter(event["type"] for event in events)
    return "Events: " + ", ".join(f"{count:,} {event_type}" for event_type, count in counts.items())


def total_lines(events: Sequence[Json], settings: ShopSettings | None) -> Iterator[str]:
    """Yields the number of each type of event, the span of due dates, and the hours for each machine."""
    yield event_counts_line(events)
    if due_dates := [event["due"][:DATE_LENGTH] for event in events if "due" in event]:
        yield f"Orders are due from {min(due_dates)} to {max(due_dates)}"
    if hours := machine_hours(events, settings):
        yield f"Hours of work, done or not, with a working day as {_WORKING_DAY_HOURS} hours:"
        width = max(map(len, hours))
        yield from (f"  {machine:{width}}  {total:10,.2f}" for machine, total in sorted(hours.items()))


def machine_hours(events: Sequence[Json], settings: ShopSettings | None) -> dict[str, float]:
    """Returns the hours of the orders' operations by machine or group. Of alternatives, the first one counts."""
    products = settings.products if isinstance(settings, AssemblySettings) else {}
    configured_routings = {name: product.model_dump()["operations"] for name, product in products.items()}
    shop_unit = settings.parse_context.unit if settings else HOUR
    hours: dict[str, float] = {}
    for order in (event for event in events if event["type"] == "order.created"):
        if "operations" in order:
            operations = order["operations"]
            unit = shop_unit
        else:
            operations = configured_routings.get(order.get("product", ""), ())
            unit = 1  # the config's durations have been parsed to seconds
        for operation in operations:
            machine = operation.get("machine") or next(iter(operation.get("machines") or ()), "outside work")
            fixed = _seconds_on(machine, operation.get("machines") or operation.get("duration"), unit)
            per_piece = _seconds_on(machine, operation.get("per_piece"), unit)
            pieces = order.get("quantity", 1) * (operation.get("per_unit") or 1)
            hours[machine] = hours.get(machine, 0) + (fixed + per_piece * pieces) / HOUR
    return hours


def _seconds_on(machine: str, duration: Any, unit: float) -> float:
    """Returns the seconds in a duration, which may be given by machine. One that is missing or invalid is 0."""
    if isinstance(duration, dict):
        duration = duration.get(machine)
    try:
        return parse_duration(duration or 0, unit, _WORKING_DAY_HOURS * HOUR)
    except ValueError:
        return 0.0
