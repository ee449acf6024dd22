"""Gives one spelling to each name that the tables write in several letter cases, or with and without leading zeros."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from daemon.contract.assembly import ANY, AssemblySettings
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.tables.findings import Findings
from daemon.tables.rows import ParsedRow

#: Each of these is a group of fields that name the same things. The first field says what those are.
_NAMESPACES = ("order",), ("product", "part"), ("operation", "after"), ("machine", "group"), ("family",), ("calendar",)


def unify_names(
    rows_by_kind: Mapping[str, Sequence[ParsedRow]], settings: ShopSettings | None, findings: Findings
) -> None:
    """Respells the names in the rows in place, and notes which it has changed.

    The config's spelling wins, then that of the first kind of table that has the name, then the most frequent one.
    """
    changes = []
    for fields in _NAMESPACES:
        spellings = _choose_spellings(rows_by_kind, fields, set(_configured_names(fields[0], settings)))
        respelt = [f"{name} as {chosen}" for name, chosen in spellings.items() if name != chosen]
        if respelt:
            changes += respelt
            for rows in rows_by_kind.values():
                _respell(rows, fields, spellings)
    findings.note_list("Names that differ only in letter case or leading zeros are taken for one", changes)


def _choose_spellings(
    rows_by_kind: Mapping[str, Sequence[ParsedRow]], fields: Sequence[str], configured: set[str]
) -> dict[str, str]:
    """Returns the spelling to use for each name that is in these fields or in the config."""
    by_folded_name = {_fold_case(name): name for name in sorted(configured)}
    spellings = {name: name for name in configured}
    for kind, rows in rows_by_kind.items():
        uses = Counter(name for row in rows for field in fields for name in _as_list(row.values.get(field)))
        # Each routing numbers its own operations, so only the other tables can refer to an operation that is known.
        may_refer = fields[0] != "operation" or kind in ("bom", "reports")
        # A spreadsheet program strips the zeros from a whole file, so a table that has both forms means two names.
        known_numbers = {
            name.lstrip("0"): name for name in spellings if may_refer and name.isdecimal() and name not in uses
        }
        for name, _ in uses.most_common():
            if name.isdecimal() and name.lstrip("0") in known_numbers:
                spellings.setdefault(name, spellings[known_numbers[name.lstrip("0")]])
            first_spelling = by_folded_name.setdefault(_fold_case(name), name)
            spellings.setdefault(name, first_spelling)
    return spellings


def _respell(rows: Sequence[ParsedRow], fields: Sequence[str], spellings: Mapping[str, str]) -> None:
    for row in rows:
        for field, value in row.pick(*fields).items():
            row.values[field] = [spellings[name] for name in value] if isinstance(value, list) else spellings[value]


def _fold_case(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _as_list(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else value or []


def _configured_names(field: str, settings: ShopSettings | None) -> Iterable[str]:
    """Returns the names that the config has for the things that a field names."""
    names: dict[str, Iterable[str]] = {}
    if isinstance(settings, FlowSettings):
        names = {"product": settings.products, "machine": settings.groups}
    elif isinstance(settings, LinesSettings):
        names = {"product": settings.families, "family": settings.families}
    elif isinstance(settings, AssemblySettings):
        setups = (setup for machine in settings.machines.values() for setup in machine.setups)
        names = {
            "product": settings.products,
            "operation": (operation.id for product in settings.products.values() for operation in product.operations),
            "machine": settings.members,
            "family": (family for setup in setups for family in (setup.from_, setup.to) if family != ANY),
            "calendar": settings.calendars,
        }
    return names.get(field, ())
