"""Asks about columns that would otherwise be left out or misread without a word."""

import re
from collections.abc import Collection, Sequence
from datetime import date, time, timedelta
from statistics import median

from daemon.contract.faults import show
from daemon.tables.answers import Answer, Question
from daemon.tables.columns import LAYOUTS
from daemon.tables.files import Cell
from daemon.tables.records import Record, Table
from daemon.tables.units import heading, is_speed
from daemon.tables.vocabulary import STATES, UNITS, plain

_TIME = re.compile(r"time|duration|hours|setup|cycle|^run|takt|zeit|dauer|rüst")
_QUANTITY = re.compile(r"qty|quantit|^amount$|^units$|^count$|pieces|pcs|menge|anzahl|stück|scrap|reject|ausschu")
_PROGRESS = re.compile(
    r"done|complete|finished|produced|manufactured|good|scrap|reject|remain|open|gut|ausschu|rest|offen"
)
_SEQUENCE = re.compile(r"seq|^step|^op(er|eration)?(no|nr|num)|folge")
_EARLIEST = re.compile(r"earlie(st|r)|notbefore|frühest")
_STATE = re.compile(r"status|zustand|closed|cancel|finished|complete|storn|hold")
#: What has happened, money, and dates say nothing about the work that is left.
_BESIDE_THE_POINT = re.compile(
    r"actual|^real|^ist|tatsächlich|cost|price|kosten|preis|(?<!up)(?<!vali)(?<!soli)date|datum|stamp|lead|liefer"
)

_SHORT_UNITS = {word for word, unit in UNITS.items() if unit in ("s", "min")}
#: Bare numbers from here up are more likely minutes or seconds than hours, as the median of a column.
_IMPLAUSIBLE = {"setup": 8, "per_piece": 10, "duration": 45}
#: The same for the pieces of any one operation together, and for any one number.
_IMPLAUSIBLE_LOT, _IMPLAUSIBLE_NUMBER = 250, 1000


def about_unused(
    table: Table, label: str, header: str, cells: Sequence[Cell], machines: Collection[str]
) -> Question | None:
    """Returns a question if a column that is not used looks as if it matters, by its header or its cells."""
    filled = [cell for cell in cells if cell is not None and not re.fullmatch(r"[0.,:\s-]*", str(cell))]
    if not filled or not (found := _resembles(table, header, filled, machines)):
        return None
    what, fields = found
    free = [name for name in fields if name in LAYOUTS[table.kind].columns]
    answers = [Answer("map", f"{table.kind}.{name}", header) for name in free]
    text = f"is not used, but looks like {what}, such as {show(filled[0])}"
    return Question(table.name, label, text, (*answers, Answer("ignore", header)))


def _resembles(
    table: Table, header: str, cells: Sequence[Cell], machines: Collection[str]
) -> tuple[str, tuple[str, ...]] | None:
    """Returns what the column looks like, and the fields that it might be."""
    name, used, fields = plain(header), table.columns, LAYOUTS[table.kind].columns
    words = [plain(cell) for cell in cells[:1000]]
    numeric = 2 * sum(map(_is_numeric, cells[:1000])) >= len(words)
    is_for_machines = "machine" not in used or re.search("^alt|ausweich", name)
    if "not_before" in fields and "not_before" not in used and _EARLIEST.search(name):
        return "the earliest start", ("not_before",)
    if "machine" in fields and is_for_machines and 2 * sum(word in machines for word in words) > len(words):
        return "the names of machines", ("machine",)
    if _BESIDE_THE_POINT.search(name):
        return None
    if "status" in fields and not (numeric and _QUANTITY.search(name)):
        says_more = any(len(word) > 4 and STATES.get(word) in ("done", "cancelled") for word in words)
        is_state = 2 * sum(word in STATES for word in words) > len(words)
        if (is_state and (says_more or _STATE.search(name))) or ("status" in name and "status" not in used):
            return "a state", ("status", "operation_status")
    if not numeric:
        return None
    if "duration" in fields and (_TIME.search(name) or heading(header).unit):
        if is_speed(header):
            return "pieces per time, which needs a column of times for each piece in its place", ()
        is_sum = re.search("total|gesamt", name) and used.keys() & {"duration", "per_piece"}
        return None if is_sum else ("a time", ("per_piece", "duration", "setup"))
    if _QUANTITY.search(name) and "quantity" in fields:
        if _PROGRESS.search(name):
            return "a count of work done or left", ("quantity", "quantity_done", "scrap")
        return None if used.keys() & {"quantity", "quantity_done"} else ("a quantity", ("quantity",))
    if _SEQUENCE.search(name) and "operation" in used and "step" in fields and "step" not in used:
        return "the sequence of operations", ("step",)
    return None


def _is_numeric(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(re.fullmatch(r"\d[\d.,: ]*[^\W\d]{0,8}\.?", cell)) and cell.count(".") < 2
    return isinstance(cell, int | float | time | timedelta) and not isinstance(cell, bool | date)


def about_unit(
    table: Table, name: str, header: str, cells: Sequence[Cell], records: Sequence[Record]
) -> Question | None:
    """Returns a question if a column of durations has no unit, and is implausible in hours."""
    text = None
    clock = next((cell for cell in cells if isinstance(cell, str) and re.fullmatch(r"\d+:\d\d", cell)), None)
    bare = [record.values for record in records if type(record.values.get(name)) in (int, float)]
    if clock and name == "per_piece":
        text = f"{show(clock)} may be minutes and seconds, or hours and minutes"
    elif bare and name == "per_piece" and table.units.get("setup") in _SHORT_UNITS:
        text = "has no unit, though the setup beside it has one"
    elif name in _IMPLAUSIBLE and (numbers := [values[name] for values in bare if values[name]]):
        if median(numbers) >= _IMPLAUSIBLE[name] or max(numbers) >= _IMPLAUSIBLE_NUMBER:
            text = f"has no unit, and numbers up to {max(numbers):,g} are a lot for hours"
        elif name == "per_piece" and (lot := max(v[name] * v.get("quantity", 1) for v in bare)) >= _IMPLAUSIBLE_LOT:
            text = f"has no unit, and as hours for each piece it makes an operation of {lot:,g} hours"
    answers = tuple(Answer("unit", header, unit) for unit in ("s", "min", "h") if not (clock and unit == "s"))
    return Question(table.name, table.columns[name], text, answers) if text else None
