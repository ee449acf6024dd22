"""Evens out the ways in which tables are laid out, so that each record says all that its row means."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from daemon.contract.values import parse_duration
from daemon.tables.dates import DateOrder, order_shown_by
from daemon.tables.files import Cell
from daemon.tables.records import Record, Table

_OF_THE_PARENT = "order", "product", "line", "due"


def continue_rows(table: Table, records: Sequence[Record]) -> None:
    """Gives an operation or part whose parent's cells are all empty the parent of the row above."""
    own = ("part",) if table.kind == "bom" else ("operation", "step")
    # Beside an order, a header such as "Material" may belong to the operation.
    unsure = table.guessed & {"product"} if "order" in table.columns else frozenset()
    keys = [key for key in _OF_THE_PARENT if key not in unsure]
    parent: dict[str, Any] = {}
    for record in records:
        if named := record.pick(*keys):
            parent = {key: value for key, value in named.items() if key != "due"}
        elif record.pick(*own) and not record.spoilt:
            record.values.update(parent)


def settle_times(records: Sequence[Record], pieces: int | None, time_unit: float) -> None:
    """Adds each row's setup to its fixed time, and divides a time for a base quantity by that quantity."""
    for values in (record.values for record in records):
        if "setup" in values:
            setup, fixed = values.pop("setup"), values.get("duration")
            if not setup or not fixed:
                values["duration"] = setup if fixed is None else fixed or setup
            elif isinstance(setup, str) or isinstance(fixed, str):
                values["duration"] = f"{parse_duration(setup, time_unit) + parse_duration(fixed, time_unit):.12g}s"
            else:
                values["duration"] = setup + fixed
        if (base := values.pop("base_quantity", None) or pieces or 1) != 1 and values.get("per_piece"):
            values["per_piece"] = f"{parse_duration(values['per_piece'], time_unit) / base:.6f}s"


def drop_midnights(records: Sequence[Record]) -> None:
    """Reads due dates that are all at midnight as days, since that is how databases write a date without a time."""
    dated = [record.values for record in records if len(record.values.get("due", "")) > len("2027-01-15")]
    if all(values["due"].endswith("T00:00:00") for values in dated):
        for values in dated:
            values["due"] = values["due"].removesuffix("T00:00:00")


def half_swapped(cells: Sequence[Cell]) -> date | None:
    """Returns a date whose day and month a spreadsheet program has probably swapped.

    Opening a CSV file with the other order of day and month turns the dates that it can into wrong ones, and leaves
    those with a day above 12 as text.
    """
    real = [cell for cell in cells if isinstance(cell, date)]
    shown: DateOrder | None = order_shown_by(cells) if real else None
    if shown and all(day.day <= 12 for day in real):
        return next((day for day in real if day.day != day.month), None)
    return None
