"""Formats the tables, times and words that all views share."""

from collections.abc import Iterable
from zoneinfo import ZoneInfo

from rich.table import Table
from rich.text import Text

from daemon.contract import values


def text_table(headers: Iterable[str], rows: Iterable[Iterable[str | Text | None]]) -> Table:
    """Returns a table without borders. A cell that is None or an empty string is shown as a dash."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(cell or "-") for cell in row))
    return table


def local_time(instant: int | None, zone: str) -> str | None:
    """Returns seconds since the epoch as a weekday, date and time in the zone of that name, or None for None."""
    return None if instant is None else values.local(instant, ZoneInfo(zone))


def local_deadline(instant: int | None, zone: str) -> str | None:
    """Returns what `local_time` does, but shows midnight as 24:00 of the day before."""
    return None if instant is None else values.local(instant, ZoneInfo(zone), deadline=True)


def plural(noun: str, count: int) -> str:
    """Returns the noun with an s if the count is above 1."""
    return f"{noun}s" if count > 1 else noun
