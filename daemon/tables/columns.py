"""The kinds of table, their columns, and how a header is matched to them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from daemon.contract.faults import show, suggest
from daemon.tables.files import Cell
from daemon.tables.presets import Preset, listed, preset_for
from daemon.tables.units import Heading, heading
from daemon.tables.vocabulary import SYNONYMS, plain

Type = Literal["name", "names", "count", "number", "rate", "level", "duration", "instant", "status"]


class Column(NamedTuple):
    type: Type
    #: The usual other headers for it. They go before those in `vocabulary.SYNONYMS`.
    aliases: str = ""
    #: Whether it counts in full when a header is to tell which kind of table it has.
    telling: bool = True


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
    "duration": Column("duration", "fixed time"),
    "setup": Column("duration", "setup time"),
    "per_piece": Column("duration", "time per piece, piece time, cycle time"),
    "base_quantity": Column("count", telling=False),
    "per_unit": Column("count"),
    "status": Column("status", telling=False),
    "operation_status": Column("status", telling=False),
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
            "line": Column("name", telling=False),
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
        (("product", "order"), ("operation", "step"), ("duration", "per_piece", "setup")),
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


#: How strong a header's claim to a field is. Synonyms have -1 or less, in the order of their list.
_ALIAS, _OWN_NAME, _PRESET, _MAPPED, _MAPPED_FOR_TABLE = 0, 1, 2, 100, 101

Claims = dict[str, tuple[float, str]]


class Match(NamedTuple):
    """A row, read as the header of one kind of table."""

    kind: str
    #: By field, the columns that have the best claim to it.
    columns: dict[str, list[int]]
    #: How well the header fits this kind of table.
    fit: float
    preset: Preset | None
    #: The fields that only a synonym claims.
    guessed: frozenset[str]

    @property
    def missing(self) -> list[tuple[str, ...]]:
        return [group for group in LAYOUTS[self.kind].needs if not self.columns.keys() & group]

    @property
    def merit(self) -> float:
        return self.fit + (0 if self.missing else 100)


@dataclass
class Headers:
    """Matches headers to fields."""

    #: The user's own headers, by `FIELD` or `TABLE.FIELD`.
    mapping: Mapping[str, str] = field(default_factory=dict)
    ignored: Collection[str] = ()

    def __post_init__(self) -> None:
        keys = {name for layout in LAYOUTS.values() for name in layout.columns}
        for key in self.mapping:
            table, _, name = key.rpartition(".")
            if table and table not in LAYOUTS:
                raise ValueError(f"no kind of table {show(table)}; {suggest(table, LAYOUTS)}")
            if name not in (known := LAYOUTS[table].columns.keys() if table else keys):
                raise ValueError(f"no field {show(name)}; write FIELD=HEADER, and {suggest(name, known)}")
        self._ignored = set(map(plain, self.ignored))
        self._claims: dict[tuple[str, str | None], Claims] = {}

    def _claims_in(self, kind: str, preset: Preset | None) -> Claims:
        """Returns, by plain header, the strength of its claim and the field that it claims."""
        if (key := (kind, preset.name if preset else None)) in self._claims:
            return self._claims[key]
        columns, claims = LAYOUTS[kind].columns, Claims()
        for name in columns:
            synonyms = listed(f"{SYNONYMS.get(f'{kind}.{name}', '')},{SYNONYMS.get(name, '')}")
            claims |= {header: (-1 - n, name) for n, header in enumerate(synonyms)}
        unused = listed(preset.unused) if preset else ()
        claims = {header: claim for header, claim in claims.items() if header not in unused}
        claims |= {alias: (_ALIAS, name) for name, column in columns.items() for alias in listed(column.aliases)}
        claims |= {plain(name): (_OWN_NAME, name) for name in columns}
        for field_name, headers in preset.columns.items() if preset else ():
            name = field_name.removeprefix(f"{kind}.")
            # An operation's own column goes before a preset's, so that its id stays what it is in other tables.
            strength = _ALIAS if name == "operation" else _PRESET
            if name in columns:
                claims |= {header: (strength - (n + 1) / 100, name) for n, header in enumerate(listed(headers))}
        claims |= {plain(header): (_MAPPED, name) for name, header in self.mapping.items() if name in columns}
        own = {name.removeprefix(kind + "."): h for name, h in self.mapping.items() if name.startswith(kind + ".")}
        self._claims[key] = claims | {plain(header): (_MAPPED_FOR_TABLE, name) for name, header in own.items()}
        return self._claims[key]

    def is_ignored(self, header: Cell) -> bool:
        """Returns whether the user has said to leave this column out."""
        return plain(header) in self._ignored

    def is_known(self, header: str) -> bool:
        """Returns whether a header means a field in any kind of table."""
        return bool(self.match([header]).columns)

    def match(self, row: Sequence[Cell], kind: str | None = None) -> Match:
        """Reads a row as the header of that kind of table, or of the kind that it fits best."""
        cells = [(n, cell) for n, cell in enumerate(row) if cell is not None and not self.is_ignored(cell)]
        names = [(n, plain(cell), heading(cell)) for n, cell in cells]
        preset = preset_for(row)
        matches = (self._match(names, each, preset) for each in ([kind] if kind else LAYOUTS))
        return max(matches, key=lambda found: found.merit)

    def _match(self, names: Sequence[tuple[int, str, Heading]], kind: str, preset: Preset | None) -> Match:
        claims, fields = self._claims_in(kind, preset), LAYOUTS[kind].columns
        best: dict[str, tuple[float, list[int]]] = {}
        unused = listed(preset.unused) if preset else ()
        for n, whole, parts in names:
            if not (claim := claims.get(whole)):
                without_unit = plain(parts.name)
                claim = claims.get(plain(parts.stem)) or claims.get(without_unit)
                claim = claim if claim and fields[claim[1]].type in ("duration", "rate") else None
                is_time = (
                    claim[1] == "duration" and claim[0] < _MAPPED if claim else without_unit in ("", "time", "zeit")
                )
                if parts.pieces and is_time and "per_piece" in fields and whole not in unused:
                    claim = _ALIAS, "per_piece"
            if claim:
                strength, columns = best.setdefault(claim[1], (claim[0], []))
                if claim[0] >= strength:
                    best[claim[1]] = claim[0], [*columns, n] if claim[0] == strength else [n]
        if kind == "orders" and not best.keys() & {"operation", "step"}:
            # Without operations, a time or a machine beside an order only sums up its product's routing.
            for name in best.keys() & {"duration", "per_piece", "machine"}:
                if best[name][0] < _ALIAS or _OWN_NAME < best[name][0] < _PRESET:
                    del best[name]
        if "step" in best and best.get("operation", (-1,))[0] <= -1:
            # Reports refer to an operation by its number sooner than by its description.
            best.pop("operation", None)
            if best["step"][0] < _ALIAS:
                best["operation"] = best.pop("step")  # as an id, which keeps its leading zeros
        guessed = frozenset(name for name, (strength, _) in best.items() if strength <= -1)
        fit = sum(1 if strength >= _ALIAS and fields[name].telling else 0.4 for name, (strength, _) in best.items())
        return Match(kind, {name: columns for name, (_, columns) in best.items()}, fit, preset, guessed)
