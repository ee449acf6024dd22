"""Reads a config, and finds all its faults at once."""

import logging
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from daemon.contract.faults import Place, describe, format_place, show, suggest, unknown_keys
from daemon.contract.fields import Id, Model, Size
from daemon.contract.kinds import KINDS
from daemon.contract.service import Http, Log, Mqtt, Store
from daemon.contract.settings import ShopSettings, parse_zone
from daemon.contract.text import decode_saved
from daemon.contract.topics import STATUS, Topics
from daemon.contract.values import ParseContext, parse_duration, parse_id, parse_unit
from daemon.contract.working_days import warning_about_days, warnings_about_days

M = TypeVar("M", bound=BaseModel)
T = TypeVar("T")
#: A file that matches this may hold a secret, so no error quotes from it.
_SECRET_PATTERN = rb"(?m)^[^#\n]*(password|token|://.*@)"
#: An idle daemon takes nearly this many bytes, so `max_memory` cannot be less.
_MIN_MEMORY = 300_000_000


class ConfigError(Exception):
    """A config, or another file that a user wrote, cannot be used."""

    def __init__(self, faults: list[str]) -> None:
        """Takes a line for each fault, with its place and remedy."""
        super().__init__("\n".join(faults))
        self.faults = faults


def _enough_to_start(size: int) -> int:
    if size < _MIN_MEMORY:
        raise ValueError(f'{size:,} bytes are less than an idle daemon takes; give 300 MB or more, written like "2GB"')
    return size


class DaemonSettings(Model):
    """The top level of a config, with its shops not yet validated. A command needs no more to find a daemon."""

    name: Id = "replan"
    max_memory: Annotated[Size, AfterValidator(_enough_to_start)] | None = None
    mqtt: Mqtt = Mqtt()
    store: Store = Field(default_factory=dict, validate_default=True)
    http: Http = Http()
    log: Log = Log()
    shops: dict[str, Any] = {}


class _SettingsWithShops(DaemonSettings):
    shops: dict[str, Any] = Field(min_length=1, description="`replan init assembly` prints an example")


@dataclass(frozen=True)
class Config:
    """A whole config that has been validated."""

    name: str
    mqtt: Mqtt
    #: The path of the store's file.
    store: Path
    http: Http
    log: Log
    shops: Mapping[str, ShopSettings]
    #: The bytes that the daemon keeps within, or None for what the host allows.
    max_memory: int | None = None

    @property
    def topics(self) -> Topics:
        """The topics under this config's prefix."""
        return Topics(self.mqtt.prefix)


def load_config(path: Path, needs_shops: bool = True) -> Config:
    """Reads and parses a config file, as `parse_config` does. Relative paths start at the file's folder."""
    return parse_config(read_text(path, "assembly"), path.absolute().parent, needs_shops)


def read_text(path: Path, example: str) -> str:
    """Returns the text of a file that a user wrote, and logs a warning if its encoding had to be guessed.

    Raises ConfigError if it cannot be read. If it is missing, the error says to run `replan init` with that `example`.
    """
    try:
        data = path.read_bytes()
        text, warning = decode_saved(data, "save the file as UTF-8", quote=not re.search(_SECRET_PATTERN, data))
    except OSError as error:
        remedy = f"make one with `replan init {example} > {path}`" if not path.exists() else "give a readable file"
        raise ConfigError([f"cannot be read ({error.strerror}); {remedy}"]) from None
    except ValueError as error:
        raise ConfigError([str(error)]) from None
    if warning:
        logging.getLogger(__name__).warning("%s %s", path, warning)
    return text


def parse_toml(text: str) -> dict[str, Any]:
    """Returns the tables of some TOML. Raises ConfigError, with a likely remedy, if its syntax is wrong."""
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError([f"is not valid TOML: {error}; {_syntax_remedy(text, str(error))}"]) from None


def parse_config(text: str, folder: Path = Path(), needs_shops: bool = True) -> Config:
    """Parses the text of a config, whose relative paths start at `folder`. Raises ConfigError with all its faults.

    Without `needs_shops`, a config that has no shop is accepted too.
    """
    raw = parse_toml(text)
    faults: list[str] = []
    for key in ("mqtt", "http"):
        if not isinstance(raw.get(key, {}), dict):  # its value is not shown, as it may hold a secret
            faults.append(f"{key}: is not a table; begin it with [{key}], and put its keys below")
            del raw[key]
    tables = validate(
        _SettingsWithShops if needs_shops else DaemonSettings, raw, (), ParseContext(folder=folder), faults
    )

    shops = {}
    shop_tables = raw["shops"] if isinstance(raw.get("shops"), dict) else {}
    for name, table in shop_tables.items():
        settings = _parse_shop(name, table, faults)
        if settings:
            shops[name] = settings
    if faults or tables is None:
        raise ConfigError(faults)
    return Config(tables.name, tables.mqtt, tables.store.path, tables.http, tables.log, shops, tables.max_memory)


def _syntax_remedy(text: str, error: str) -> str:
    """Guesses the cause of a syntax error from the line that it is on, and says what to do."""
    line_number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(line_number[1]) - 1] if line_number else ""
    if line.startswith("```"):
        return "that line is a Markdown fence; take it out"
    if "\\" in line:
        return "put a Windows path in single quotes, like 'C:\\replan\\replan.db'"
    if re.search("[\u2018-\u201e\u00a0]", line.split("#")[0]):
        return 'an editor has put in curly quotes or a hard space; type plain ones, like "4h"'
    return 'text and durations need quotes, like "4h", and a decimal needs a point'


def _parse_shop(name: str, table: object, faults: list[str]) -> ShopSettings | None:
    """Returns a shop's settings, or None if they cannot be read. It adds to `faults`, and logs any warnings."""
    place = "shops", name
    if name == STATUS or or_else(parse_id, name, None) != name:
        faults.append(f"{format_place(place)}: a shop cannot be called {show(name)}; rename it")
    if not isinstance(table, dict):
        faults.append(f"{format_place(place)}: {show(table)} is not a table; begin it with [shops.NAME]")
        return None
    kind = _kind_of(table, place, faults)
    parse_context = _with_working_days(_basic_parse_context(table), kind, table)
    settings = validate(KINDS[kind].settings, {**table, "kind": kind}, place, parse_context, faults)
    if settings is None:
        return None
    for warning in _warnings_about_days(table, parse_context, place):
        logging.getLogger(__name__).warning("%s", warning)
    faults += [f"{format_place((*place, *within))}: {fault}" for within, fault in settings.faults()]
    return settings


def _kind_of(table: dict[str, Any], place: Place, faults: list[str]) -> str:
    """Returns a shop's kind. If that is faulty, it is the one that the table most resembles, to find further faults."""
    kind = table.get("kind")
    if isinstance(kind, str) and kind in KINDS:
        return kind
    fault = "missing" if kind is None else f"no kind {show(kind)}"
    faults.append(f"{format_place((*place, 'kind'))}: {fault}; {suggest(str(kind), KINDS)}")
    return max(KINDS, key=lambda kind: len(table.keys() & KINDS[kind].settings.model_fields))


def _basic_parse_context(table: dict[str, Any]) -> ParseContext:
    """Returns the unit, zone, cycle and names by which the rest of a shop is read, with defaults for faulty ones."""
    unit = or_else(parse_unit, table.get("time_unit"), ParseContext.unit)
    names = {key: list(value) for key, value in table.items() if isinstance(value, dict)}
    return ParseContext(
        unit=unit,
        zone=or_else(parse_zone, table.get("timezone", "UTC"), ParseContext.zone),
        cycle=or_else(lambda cycle: parse_duration(cycle, unit), table.get("cycle"), None),
        names={"calendars": [], **names},
    )


def _with_working_days(parse_context: ParseContext, kind: str, table: dict[str, Any]) -> ParseContext:
    """Adds the length of each working day to the context, by first validating the keys that are never in those."""
    in_working_days = ("frozen_window", "products") if kind == "assembly" else ("frozen_window",)
    other_keys = {key: value for key, value in table.items() if key not in in_working_days}
    settings = validate(KINDS[kind].settings, {**other_keys, "kind": kind}, (), parse_context, [])
    if settings is None:
        return parse_context
    return replace(settings.parse_context, names=parse_context.names)


def _warnings_about_days(table: dict[str, Any], parse_context: ParseContext, place: Place) -> Iterator[str]:
    """Yields a warning for each working time of a shop that is written in days of 24 hours."""
    warning = warning_about_days(table.get("frozen_window", 0), parse_context.working_day, parse_context)
    if warning:
        yield f"{format_place((*place, 'frozen_window'))}: {warning}"
    if table.get("kind") == "assembly":
        for name, product in table.get("products", {}).items():
            yield from warnings_about_days(
                product["operations"], parse_context, (*place, "products", name, "operations")
            )


def or_else(parse: Callable[[Any], T], value: object, fallback: T) -> T:
    """Returns `parse(value)`, or the fallback if that raises ValueError."""
    with suppress(ValueError):
        return parse(value)
    return fallback


def validate(model: type[M], raw: object, place: Place, parse_context: ParseContext, faults: list[str]) -> M | None:
    """Returns `raw` as that model, or None if it is not valid. Its faults and unknown keys are added to `faults`.

    `place` is where `raw` is in its file, and `parse_context` says what its bare numbers and names mean.
    """
    faults += unknown_keys(model, raw, place)
    try:
        return model.model_validate(raw, context=parse_context)
    except ValidationError as error:
        faults += describe(error, model, place)
        return None
