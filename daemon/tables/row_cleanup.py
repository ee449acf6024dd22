"""Evens out the ways in which tables are laid out, so that each row's values say all that the row means.

Each function changes the rows' values in place.
"""

from collections.abc import Sequence
from typing import Any

from daemon.contract.values import parse_duration
from daemon.tables.dates import DATE_LENGTH
from daemon.tables.rows import ParsedRow, SourceTable

#: These fields belong to the order or product that an operation or a part is listed under.
_PARENT_FIELDS = "order", "product", "line", "due"
_MIDNIGHT = "T00:00:00"


def fill_down_parents(table: SourceTable, rows: Sequence[ParsedRow]) -> None:
    """Gives an operation or part whose parent's cells are all empty the parent of the row above."""
    child_fields = ("part",) if table.kind == "bom" else ("operation", "step")
    parent_fields = list(_PARENT_FIELDS)
    if "order" in table.columns and "product" in table.guessed:
        parent_fields.remove("product")  # beside an order, a header such as "Material" may belong to the operation
    parent: dict[str, Any] = {}
    for row in rows:
        if named := row.pick(*parent_fields):
            parent = {field: value for field, value in named.items() if field != "due"}
        elif row.pick(*child_fields) and not row.faulty_fields:
            row.values.update(parent)


def fold_times(rows: Sequence[ParsedRow], header_pieces: int | None, time_unit: float) -> None:
    """Adds each row's `setup` to its `duration`, and divides a `per_piece` that is for several pieces by their number.

    That number is the row's `base_quantity`, or else `header_pieces`, which a header such as "min/100 pcs" gives.
    `time_unit` is the unit of a bare number, in seconds.
    """
    for row in rows:
        values = row.values
        if "setup" in values:
            values["duration"] = _add_setup(values.pop("setup"), values.get("duration"), time_unit)
        pieces = values.pop("base_quantity", None) or header_pieces or 1
        if pieces != 1 and values.get("per_piece"):
            values["per_piece"] = f"{parse_duration(values['per_piece'], time_unit) / pieces:.6f}s"


def _add_setup(setup: str | float, duration: str | float | None, time_unit: float) -> str | float:
    """Returns the sum of both. If one of them is missing or 0, the other is kept as it was written."""
    if not duration:
        return setup
    if not setup:
        return duration
    if isinstance(setup, str) or isinstance(duration, str):
        return f"{parse_duration(setup, time_unit) + parse_duration(duration, time_unit):.12g}s"
    return setup + duration


def strip_midnights(rows: Sequence[ParsedRow]) -> None:
    """Reads due dates that are all at midnight as days, since that is how databases write a date without a time."""
    with_time = [row.values for row in rows if len(row.values.get("due", "")) > DATE_LENGTH]
    if all(values["due"].endswith(_MIDNIGHT) for values in with_time):
        for values in with_time:
            values["due"] = values["due"].removesuffix(_MIDNIGHT)
