"""One spelling for each name that the tables write in several letter cases, or with and without leading zeros."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from daemon.contract.assembly import ANY, AssemblySettings
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.tables.findings import Findings
from daemon.tables.records import Record

#: The fields that share their names.
_SPACES = ("order",), ("product", "part"), ("operation", "after"), ("machine", "group"), ("family",), ("calendar",)


def unify_names(records: Mapping[str, Sequence[Record]], settings: ShopSettings | None, findings: Findings) -> None:
    """The config's spelling wins, then that of the table that defines the name, then the most frequent."""
    changed = []
    for fields in _SPACES:
        configured = set(_configured(fields[0], settings))
        best = {_folded(name): name for name in sorted(configured)}
        spelling = {name: name for name in configured}
        for kind, table in records.items():
            uses = Counter(name for record in table for field in fields for name in _names(record.values.get(field)))
            # A spreadsheet program strips the zeros from a whole file, so a table that has both forms means two names.
            refers = fields[0] != "operation" or kind in ("bom", "reports")
            numbers = {name.lstrip("0"): name for name in spelling if refers and name.isdecimal() and name not in uses}
            for name, _ in uses.most_common():
                if name.isdecimal() and name.lstrip("0") in numbers:
                    spelling.setdefault(name, spelling[numbers[name.lstrip("0")]])
                spelling.setdefault(name, best.setdefault(_folded(name), name))
        if others := {name: usual for name, usual in spelling.items() if name != usual}:
            changed += [f"{name} as {usual}" for name, usual in others.items()]
            for values in (record.values for table in records.values() for record in table):
                for field in values.keys() & set(fields):
                    names = [spelling[name] for name in _names(values[field])]
                    values[field] = names if isinstance(values[field], list) else names[0]
    findings.note_each("Names that differ only in letter case or leading zeros are taken for one", changed)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _names(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else value or []


def _configured(field: str, settings: ShopSettings | None) -> Iterable[str]:
    if isinstance(settings, FlowSettings):
        return {"product": settings.products.keys(), "machine": settings.groups.keys()}.get(field, ())
    if isinstance(settings, LinesSettings):
        return settings.families if field in ("product", "family") else ()
    if not isinstance(settings, AssemblySettings):
        return ()
    setups = (setup for machine in settings.machines.values() for setup in machine.setups)
    known: dict[str, Iterable[str]] = {
        "product": settings.products,
        "operation": (operation.id for product in settings.products.values() for operation in product.operations),
        "machine": settings.members,
        "family": (family for setup in setups for family in (setup.from_, setup.to) if family != ANY),
        "calendar": settings.calendars,
    }
    return known.get(field, ())
