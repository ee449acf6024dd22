"""Matches the headers of a table's columns to fields, and so tells which kind of table it is.

Each known header claims a field with some strength. A field goes to the column whose header has the strongest claim.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from daemon.contract.faults import show, suggest
from daemon.tables.columns import TABLE_SCHEMAS
from daemon.tables.files import Cell
from daemon.tables.presets import ErpPreset, detect_preset, unused_headers
from daemon.tables.units import HeaderParts, parse_header
from daemon.tables.vocabulary import SYNONYMS, normalize, split_headers

# The strengths of claims, from the weakest to the strongest.
#: The first synonym of a field has this strength, and each later one has 1 less.
_SYNONYM = -1
_ALIAS = 0
_OWN_NAME = 1
#: A preset's headers lie just below this strength, in steps of `_PRESET_STEP` in the order of their list.
_PRESET = 2
_PRESET_STEP = 0.01
_MAPPED = 100
_MAPPED_FOR_TABLE = 101

#: A field adds 1 to a header's fit, or this much if it is not distinctive or its claim is weaker than an alias.
_WEAK_FIT = 0.4
#: This puts a header that has all required fields before any that has not.
_COMPLETE_BONUS = 100


class HeaderMatch(NamedTuple):
    """A row, read as the header of one kind of table."""

    kind: str
    #: The indices of the columns that have the strongest claim to each field. More than one is a tie.
    columns: dict[str, list[int]]
    #: How well the header fits this kind of table, as a weighted count of its fields.
    fit: float
    preset: ErpPreset | None
    #: The fields that only a synonym claims.
    guessed: frozenset[str]

    @property
    def missing(self) -> list[tuple[str, ...]]:
        """Returns the groups of required fields of which the header has none."""
        return [group for group in TABLE_SCHEMAS[self.kind].required if not self.columns.keys() & group]

    @property
    def score(self) -> float:
        """Returns the number by which matches are ranked. The higher one is the better."""
        return self.fit + (0 if self.missing else _COMPLETE_BONUS)


class _Claim(NamedTuple):
    """The field that a header means, and how sure that is."""

    field: str
    strength: float


class _Claimants(NamedTuple):
    """The columns that have the strongest claim to a field."""

    strength: float
    columns: list[int]


class _Header(NamedTuple):
    """One cell of a header row."""

    column: int
    normalized: str
    parts: HeaderParts


class HeaderMatcher:
    """A matcher of header rows to fields, by the user's mapping, the ERP presets and the vocabulary."""

    def __init__(self, mapping: Mapping[str, str], ignored: Collection[str]) -> None:
        """Takes the user's own headers, by `FIELD` or `TABLE.FIELD`, and the headers of the columns to leave out.

        Raises ValueError if the mapping names a kind of table or a field that does not exist.
        """
        _check_mapping(mapping)
        self._mapping = mapping
        self._ignored = set(map(normalize, ignored))
        #: Caches `_build_claims`, by the kind of table and the name of the preset.
        self._claims: dict[tuple[str, str | None], dict[str, _Claim]] = {}

    def is_known(self, header: str) -> bool:
        """Returns whether a header means a field in any kind of table."""
        return bool(self.match([header]).columns)

    def match(self, row: Sequence[Cell], kind: str | None = None) -> HeaderMatch:
        """Reads a row as the header of that kind of table, or of the kind that it fits best."""
        headers = [
            _Header(column, normalize(cell), parse_header(cell))
            for column, cell in enumerate(row)
            if cell is not None and normalize(cell) not in self._ignored
        ]
        preset = detect_preset(row)
        kinds = [kind] if kind else TABLE_SCHEMAS
        matches = (self._match_kind(headers, candidate, preset) for candidate in kinds)
        return max(matches, key=lambda match: match.score)

    def _match_kind(self, headers: Sequence[_Header], kind: str, preset: ErpPreset | None) -> HeaderMatch:
        winners = self._strongest_claims(headers, kind, preset)
        if kind == "orders":
            _drop_routing_summaries(winners)
        _prefer_operation_number(winners)
        specs = TABLE_SCHEMAS[kind].columns
        return HeaderMatch(
            kind=kind,
            columns={field: winner.columns for field, winner in winners.items()},
            fit=sum(
                1 if winner.strength >= _ALIAS and specs[field].distinctive else _WEAK_FIT
                for field, winner in winners.items()
            ),
            preset=preset,
            guessed=frozenset(field for field, winner in winners.items() if winner.strength <= _SYNONYM),
        )

    def _strongest_claims(
        self, headers: Sequence[_Header], kind: str, preset: ErpPreset | None
    ) -> dict[str, _Claimants]:
        """Returns, for each field that any header claims, the columns whose claim is the strongest."""
        key = kind, preset.name if preset else None
        if key not in self._claims:
            self._claims[key] = self._build_claims(kind, preset)
        claims = self._claims[key]
        unused = unused_headers(preset)
        winners: dict[str, _Claimants] = {}
        for header in headers:
            claim = claims.get(header.normalized) or _claim_without_unit(header, claims, kind, unused)
            if not claim:
                continue
            winner = winners.get(claim.field)
            if winner is None or claim.strength > winner.strength:
                winners[claim.field] = _Claimants(claim.strength, [header.column])
            elif claim.strength == winner.strength:
                winner.columns.append(header.column)
        return winners

    def _build_claims(self, kind: str, preset: ErpPreset | None) -> dict[str, _Claim]:
        """Returns the claim of each normalized header in that kind of table. A later source replaces an earlier one."""
        specs = TABLE_SCHEMAS[kind].columns
        unused = unused_headers(preset)
        claims = {header: claim for header, claim in _synonym_claims(kind).items() if header not in unused}
        for field, spec in specs.items():
            claims |= dict.fromkeys(split_headers(spec.aliases), _Claim(field, _ALIAS))
        for field in specs:
            claims[normalize(field)] = _Claim(field, _OWN_NAME)
        if preset:
            claims |= _preset_claims(kind, preset)
        for key, header in self._mapping.items():
            if key in specs:
                claims[normalize(header)] = _Claim(key, _MAPPED)
        for key, header in self._mapping.items():
            if key.startswith(f"{kind}."):
                claims[normalize(header)] = _Claim(key.removeprefix(f"{kind}."), _MAPPED_FOR_TABLE)
        return claims


def _check_mapping(mapping: Mapping[str, str]) -> None:
    all_fields = {field for schema in TABLE_SCHEMAS.values() for field in schema.columns}
    for key in mapping:
        kind, _, field = key.rpartition(".")
        if kind and kind not in TABLE_SCHEMAS:
            raise ValueError(f"no kind of table {show(kind)}; {suggest(kind, TABLE_SCHEMAS)}")
        known = TABLE_SCHEMAS[kind].columns.keys() if kind else all_fields
        if field not in known:
            raise ValueError(f"no field {show(field)}; write FIELD=HEADER, and {suggest(field, known)}")


def _synonym_claims(kind: str) -> dict[str, _Claim]:
    claims = {}
    for field in TABLE_SCHEMAS[kind].columns:
        synonyms = split_headers(SYNONYMS.get(f"{kind}.{field}", "")) + split_headers(SYNONYMS.get(field, ""))
        for rank, header in enumerate(synonyms):
            claims[header] = _Claim(field, _SYNONYM - rank)
    return claims


def _preset_claims(kind: str, preset: ErpPreset) -> dict[str, _Claim]:
    claims = {}
    for key, headers in preset.columns.items():
        field = key.removeprefix(f"{kind}.")
        if field not in TABLE_SCHEMAS[kind].columns:
            continue
        # An operation's own column goes before a preset's, so that its id stays what it is in other tables.
        ceiling = _ALIAS if field == "operation" else _PRESET
        for rank, header in enumerate(split_headers(headers), 1):
            claims[header] = _Claim(field, ceiling - rank * _PRESET_STEP)
    return claims


def _claim_without_unit(
    header: _Header, claims: Mapping[str, _Claim], kind: str, unused: Collection[str]
) -> _Claim | None:
    """Returns the claim of a header such as "Setup (min)" or "Time per piece", which is not known as a whole.

    Only a duration or a rate can have a unit. A duration for a number of pieces is `per_piece`, unless it is mapped.
    """
    specs = TABLE_SCHEMAS[kind].columns
    name = normalize(header.parts.name)
    claim = claims.get(normalize(header.parts.stem)) or claims.get(name)
    if claim and specs[claim.field].type in ("duration", "rate"):
        is_time = claim.field == "duration" and claim.strength < _MAPPED
    else:
        claim = None
        is_time = name in ("", "time", "zeit")
    if is_time and header.parts.pieces and "per_piece" in specs and header.normalized not in unused:
        return _Claim("per_piece", _ALIAS)
    return claim


def _drop_routing_summaries(winners: dict[str, _Claimants]) -> None:
    """Drops the times and the machine from a table of orders without operations, if a synonym or preset claims them.

    Such a column only sums up the routing of the order's product.
    """
    if winners.keys() & {"operation", "step"}:
        return
    for field in winners.keys() & {"duration", "per_piece", "machine"}:
        strength = winners[field].strength
        if strength <= _SYNONYM or _OWN_NAME < strength < _PRESET:
            del winners[field]


def _prefer_operation_number(winners: dict[str, _Claimants]) -> None:
    """Identifies operations by their `step`, if the table has one and at most a synonym claims `operation`.

    Reports refer to an operation by its number sooner than by its description.
    """
    operation = winners.get("operation")
    if "step" not in winners or (operation and operation.strength > _SYNONYM):
        return
    winners.pop("operation", None)
    if winners["step"].strength < _ALIAS:
        winners["operation"] = winners.pop("step")  # read as an id, it keeps its leading zeros
