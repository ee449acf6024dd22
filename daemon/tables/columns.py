"""The kinds of table, their columns, and how a header is matched to them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from daemon.contract.faults import show, suggest
from daemon.contract.values import parse_unit
from daemon.tables.files import Cell

Type = Literal["name", "names", "count", "number", "rate", "level", "duration", "instant", "status"]


class Column(NamedTuple):
    type: Type
    #: Other headers that mean it.
    aliases: str = ""


class Layout(NamedTuple):
    #: One of each group must be there.
    needs: tuple[tuple[str, ...], ...]
    columns: Mapping[str, Column]


_ORDER = Column("name", "order id, order no, order number, work order, job, job id")
_PRODUCT = Column("name", "item, article, sku, product id")
_OPERATION = Column("name", "operation id, op, activity")
_MACHINE = Column("name", "resource, work center, work centre")
_GROUP = Column("name", "machine, resource, work center, work centre")
_QUANTITY = Column("count", "qty")
_SCRAP = Column("count", "scrapped, rejected, qty rejected")
_AT = Column("instant", "time, timestamp, date")
_STEPS = {
    "operation": _OPERATION,
    "step": Column("number", "sequence, seq"),
    "machine": Column("name", _MACHINE.aliases + ", machines, group"),
    "duration": Column("duration", "fixed time, setup time, setup"),
    "per_piece": Column("duration", "time per piece, piece time, cycle time"),
    "per_unit": Column("count"),
    "sd": Column("duration"),
    "cv": Column("level"),
    "family": Column("name"),
    "after": Column("names", "predecessor, predecessors, inputs"),
    "calendar": Column("name"),
    "holding_cost": Column("rate"),
}
_LIMITS = {"not_before": Column("instant", "release date, earliest start"), "service_level": Column("level")}

LAYOUTS = {
    "orders": Layout(
        (("order",), ("due",)),
        {
            "order": _ORDER,
            "due": Column("instant", "due date, deadline, delivery date"),
            "product": _PRODUCT,
            "quantity": Column("count", "qty, order quantity"),
            "at": Column("instant", "ordered, ordered at, order date, created"),
            "earliness_cost": Column("rate"),
            "tardiness_cost": Column("rate"),
            **_LIMITS,
            **_STEPS,
        },
    ),
    "routings": Layout(
        (("product", "order"), ("operation", "step"), ("duration", "per_piece")),
        {"product": _PRODUCT, "order": _ORDER, **_STEPS, **_LIMITS},
    ),
    "bom": Layout(
        (("product",), ("part",)),
        {
            "product": Column("name", "parent, assembly"),
            "part": Column("name", "component, child"),
            "quantity": Column("number", "qty, quantity per, qty per"),
            "operation": _OPERATION,
        },
    ),
    "reports": Layout(
        (("order",), ("operation",), ("start", "end", "status", "quantity", "quantity_done", "remaining", "until")),
        {
            "order": _ORDER,
            "operation": _OPERATION,
            "machine": _MACHINE,
            "start": Column("instant", "started, start time, start timestamp"),
            "end": Column("instant", "ended, end time, completed, finished, complete timestamp"),
            "at": _AT,
            "status": Column("status", "state, done"),
            "quantity": Column("count", "qty, pieces, good, qty completed"),
            "quantity_done": Column("count", "qty done"),
            "scrap": _SCRAP,
            "remaining": Column("duration"),
            "until": Column("instant", "expected end"),
            "order_quantity": Column("count", "order qty, work order qty"),
        },
    ),
    "production": Layout(
        (("product",), ("group",), ("quantity",), ("at",)),
        {"product": _PRODUCT, "group": _GROUP, "quantity": _QUANTITY, "scrap": _SCRAP, "at": _AT, "id": Column("name")},
    ),
    "stock": Layout(
        (("product",), ("group",), ("stock",)),
        {"product": _PRODUCT, "group": _GROUP, "stock": Column("count", "on hand, counted"), "at": _AT},
    ),
}


def plain(header: object) -> str:
    """A header without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header or "")).casefold())


def split_unit(header: object) -> tuple[str, str | None]:
    """Takes a time unit off the end of a header, as in "Duration (min)" or "duration_h"."""
    text = unicodedata.normalize("NFKC", str(header)).strip()
    if found := re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_/(\[]+)([a-z]+)\.?[)\]]?", text, re.IGNORECASE):
        with suppress(ValueError):
            parse_unit(found[2])
            return found[1], found[2].lower()
    return str(header), None


class Match(NamedTuple):
    kind: str
    #: By field, the columns that have the best claim to it.
    columns: dict[str, list[int]]

    @property
    def missing(self) -> list[tuple[str, ...]]:
        return [group for group in LAYOUTS[self.kind].needs if not self.columns.keys() & group]

    @property
    def merit(self) -> int:
        return len(self.columns) + (0 if self.missing else 100)


@dataclass
class Headers:
    """Other people's headers, by `FIELD` or `TABLE.FIELD`."""

    mapping: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        keys = {name for layout in LAYOUTS.values() for name in layout.columns}
        for key in self.mapping:
            table, _, name = key.rpartition(".")
            if table and table not in LAYOUTS:
                raise ValueError(f"no kind of table {show(table)}; {suggest(table, LAYOUTS)}")
            if name not in (known := LAYOUTS[table].columns.keys() if table else keys):
                raise ValueError(f"no field {show(name)}; write FIELD=HEADER, and {suggest(name, known)}")
        #: By kind and plain header: the strength of its claim, and the field.
        self._claims = {kind: self._claims_in(kind) for kind in LAYOUTS}

    def _claims_in(self, kind: str) -> dict[str, tuple[int, str]]:
        columns = LAYOUTS[kind].columns
        claims = {plain(a): (0, name) for name, column in columns.items() for a in column.aliases.split(",") if a}
        claims |= {plain(name): (1, name) for name in columns}
        claims |= {plain(header): (2, key) for key, header in self.mapping.items() if key in columns}
        own = {key.removeprefix(kind + "."): h for key, h in self.mapping.items() if key.startswith(kind + ".")}
        return claims | {plain(header): (3, name) for name, header in own.items()}

    def match(self, row: Sequence[Cell], kind: str | None = None) -> Match:
        """As the header of that kind of table, or of the kind that it fits best."""
        names = [(n, plain(cell), plain(split_unit(cell)[0])) for n, cell in enumerate(row) if cell is not None]
        return max((self._match(names, each) for each in ([kind] if kind else LAYOUTS)), key=lambda found: found.merit)

    def _match(self, names: Sequence[tuple[int, str, str]], kind: str) -> Match:
        claims, best = self._claims[kind], dict[str, tuple[int, list[int]]]()
        for n, whole, without_unit in names:
            claim = claims.get(whole) or claims.get(without_unit)
            if claim and (whole in claims or LAYOUTS[kind].columns[claim[1]].type in ("duration", "rate")):
                strength, columns = best.setdefault(claim[1], (claim[0], []))
                if claim[0] >= strength:
                    best[claim[1]] = claim[0], [*columns, n] if claim[0] == strength else [n]
        return Match(kind, {name: columns for name, (_, columns) in best.items()})
