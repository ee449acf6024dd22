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

from daemon.contract.faults import Place, describe, show, spell, suggest, unknown_keys
from daemon.contract.kinds import KINDS
from daemon.contract.service import Http, Log, Mqtt, Store
from daemon.contract.settings import ShopSettings, parse_zone
from daemon.contract.text import decode_saved
from daemon.contract.topics import STATUS, Topics
from daemon.contract.values import Id, Model, Reading, Size, parse_duration, parse_id, parse_unit
from daemon.contract.working_days import warning_about_days, warnings_about_days

M = TypeVar("M", bound=BaseModel)
T = TypeVar("T")
#: The signs of a file that may hold one.
_SECRET = rb"(?m)^[^#\n]*(password|token|://.*@)"


class ConfigError(Exception):
    def __init__(self, faults: list[str]) -> None:
        super().__init__("\n".join(faults))
        self.faults = faults


def _enough_to_start(size: int) -> int:
    if size < 300_000_000:
        raise ValueError(f'{size:,} bytes are less than an idle daemon takes; give 300 MB or more, written like "2GB"')
    return size


class Tables(Model):
    """Those of a config that a command needs to find the daemon."""

    name: Id = "replan"
    max_memory: Annotated[Size, AfterValidator(_enough_to_start)] | None = None
    mqtt: Mqtt = Mqtt()
    store: Store = Field(default_factory=dict, validate_default=True)
    http: Http = Http()
    log: Log = Log()
    shops: dict[str, Any] = {}


class _File(Tables):
    shops: dict[str, Any] = Field(min_length=1, description="`replan init assembly` prints an example")


@dataclass(frozen=True)
class Config:
    name: str
    mqtt: Mqtt
    store: Path
    http: Http
    log: Log
    shops: Mapping[str, ShopSettings]
    max_memory: int | None = None

    @property
    def topics(self) -> Topics:
        return Topics(self.mqtt.prefix)


def load_config(path: Path, needs_shops: bool = True) -> Config:
    return parse_config(read_text(path, "assembly"), path.absolute().parent, needs_shops)


def read_text(path: Path, example: str) -> str:
    try:
        data = path.read_bytes()
        text, guess = decode_saved(data, "save the file as UTF-8", quote=not re.search(_SECRET, data))
    except OSError as error:
        mend = f"make one with `replan init {example} > {path}`" if not path.exists() else "give a readable file"
        raise ConfigError([f"cannot be read ({error.strerror}); {mend}"]) from None
    except ValueError as error:
        raise ConfigError([str(error)]) from None
    if guess:
        logging.getLogger(__name__).warning("%s %s", path, guess)
    return text


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError([f"is not valid TOML: {error}; {_syntax_mend(text, str(error))}"]) from None


def parse_config(text: str, folder: Path = Path(), needs_shops: bool = True) -> Config:
    raw, faults = parse_toml(text), list[str]()
    for key in ("mqtt", "http"):
        if not isinstance(raw.get(key, {}), dict):  # and is not shown, as it may hold a secret
            faults.append(f"{key}: is not a table; begin it with [{key}], and put its keys below")
            del raw[key]
    file = validate(_File if needs_shops else Tables, raw, (), Reading(folder=folder), faults)
    tables = raw["shops"] if isinstance(raw.get("shops"), dict) else {}
    shops = {name: shop for name, table in tables.items() if (shop := _shop(name, table, faults))}
    if faults or file is None:
        raise ConfigError(faults)
    return Config(file.name, file.mqtt, file.store.path, file.http, file.log, shops, file.max_memory)


def _syntax_mend(text: str, error: str) -> str:
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if line.startswith("```"):
        return "that line is a Markdown fence; take it out"
    if "\\" in line:
        return "put a Windows path in single quotes, like 'C:\\replan\\replan.db'"
    if re.search("[\u2018-\u201e\u00a0]", line.split("#")[0]):
        return 'an editor has put in curly quotes or a hard space; type plain ones, like "4h"'
    return 'text and durations need quotes, like "4h", and a decimal needs a point'


def _shop(name: str, table: object, faults: list[str]) -> ShopSettings | None:
    place = "shops", name
    if name == STATUS or or_else(parse_id, name, None) != name:
        faults.append(f"{spell(place)}: a shop cannot be called {show(name)}; rename it")
    if not isinstance(table, dict):
        faults.append(f"{spell(place)}: {show(table)} is not a table; begin it with [shops.NAME]")
        return None
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        fault = "missing" if kind is None else f"no kind {show(kind)}"
        faults.append(f"{spell((*place, 'kind'))}: {fault}; {suggest(str(kind), KINDS)}")
        # The rest is read as the kind that it most resembles, so that its faults are listed too.
        kind = max(KINDS, key=lambda kind: len(table.keys() & KINDS[kind].settings.model_fields))
    unit = or_else(parse_unit, table.get("time_unit"), Reading.unit)
    names = {key: list(value) for key, value in table.items() if isinstance(value, dict)}
    reading = Reading(
        unit,
        or_else(parse_zone, table.get("timezone", "UTC"), Reading.zone),
        or_else(lambda cycle: parse_duration(cycle, unit), table.get("cycle"), None),
        {"calendars": [], **names},
    )
    reading = _with_working_days(reading, kind, table)
    settings = validate(KINDS[kind].settings, {**table, "kind": kind}, place, reading, faults)
    for warning in _warnings(table, reading, place) if settings else ():
        logging.getLogger(__name__).warning("%s", warning)
    faults += [f"{spell((*place, *within))}: {fault}" for within, fault in (settings.faults() if settings else ())]
    return settings


def _with_working_days(reading: Reading, kind: str, table: dict[str, Any]) -> Reading:
    """Reads the calendars and machines first, since the times in the other tables may be in their working days."""
    needs_them = ("frozen_window", "products") if kind == "assembly" else ("frozen_window",)
    rest = {key: value for key, value in table.items() if key not in needs_them}
    if (settings := validate(KINDS[kind].settings, {**rest, "kind": kind}, (), reading, [])) is None:
        return reading
    return replace(settings.reading, names=reading.names)


def _warnings(table: dict[str, Any], reading: Reading, place: Place) -> Iterator[str]:
    if warning := warning_about_days(table.get("frozen_window", 0), reading.working_day, reading):
        yield f"{spell((*place, 'frozen_window'))}: {warning}"
    for name, product in table.get("products", {}).items() if table.get("kind") == "assembly" else ():
        yield from warnings_about_days(product["operations"], reading, (*place, "products", name, "operations"))


def or_else(parse: Callable[[Any], T], value: object, fallback: T) -> T:
    with suppress(ValueError):
        return parse(value)
    return fallback


def validate(model: type[M], raw: object, place: Place, reading: Reading, faults: list[str]) -> M | None:
    faults += unknown_keys(model, raw, place)
    try:
        return model.model_validate(raw, context=reading)
    except ValidationError as error:
        faults += describe(error, model, place)
        return None
