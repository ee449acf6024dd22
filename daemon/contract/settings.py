"""The tables of a config that do not depend on a shop's kind."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, SecretStr

from daemon.contract.calendars import Calendar, CalendarName
from daemon.contract.events import Event, OrderTerms
from daemon.contract.faults import Place, show, suggest
from daemon.contract.values import DAY, Duration, Id, Level, Model, Rate, Reading, WallTime, parse_unit


class BrokerUrl(NamedTuple):
    scheme: str
    host: str
    port: int
    user: str | None = None
    password: SecretStr | None = None

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def parse_broker_url(value: Any) -> BrokerUrl:
    try:
        url = urlsplit(str(value).strip())
        port = {"embedded": 1883, "mqtt": 1883, "mqtts": 8883}[url.scheme]
        if url.hostname and url.port != 0 and not url.path.strip("/"):
            password = SecretStr(unquote(url.password)) if url.password else None
            user = unquote(url.username) if url.username else None
            return BrokerUrl(url.scheme, url.hostname, url.port or port, user, password)
    except (KeyError, ValueError):
        pass
    shown = show(re.sub(r"[^/]*@", "", str(value)))
    raise ValueError(f'{shown} is not a broker; write "mqtt://HOST:PORT", "mqtts://..." or "embedded://..."')


def parse_prefix(prefix: str) -> str:
    if not all(prefix.split("/")) or re.search(r"^\$|[+#\x00-\x1f\x7f-\x9f]", prefix):
        raise ValueError(f'{show(prefix)} cannot begin a topic; write it like "acme/berlin/replan", without + or #')
    return prefix


def _listen(address: str) -> str:
    port = re.fullmatch(r".+:(\d{1,5})", address)
    if address != "off" and not (port and int(port[1]) < 2**16):
        raise ValueError(f'{show(address)} is not an address; write it like "127.0.0.1:8080", or "off"')
    return address


_zones = cache(available_timezones)


def parse_zone(value: Any) -> ZoneInfo:
    name = str(value).strip()
    if name != "UTC" and name not in _zones():
        mend = suggest(name, _zones())
        mend = mend if mend.endswith("?") else 'use an IANA name, like "Europe/Berlin"'
        raise ValueError(f"no time zone {show(value)}; {mend}")
    return ZoneInfo(name)


def _above_zero(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("must be longer than 0")
    return seconds


Period = Annotated[Duration, AfterValidator(_above_zero)]


class Mqtt(Model):
    url: Annotated[BrokerUrl, PlainValidator(parse_broker_url)] = BrokerUrl("embedded", "127.0.0.1", 1883)
    prefix: Annotated[str, AfterValidator(parse_prefix)] = "replan"


class Store(Model):
    path: str = Field("replan.db", min_length=1)


class Http(Model):
    listen: Annotated[str, AfterValidator(_listen)] = "127.0.0.1:8080"
    token: SecretStr | None = None


class OrderDefaults(Model):
    """For what an order leaves out."""

    earliness_cost: Rate = 0
    tardiness_cost: Rate | None = None


class ShopSettings(Model):
    kind: str
    timezone: Annotated[ZoneInfo, PlainValidator(parse_zone)] = ZoneInfo("UTC")
    time_unit: Annotated[float, BeforeValidator(parse_unit)] = 3600
    clock: Literal["wall", "events"] = "wall"
    max_clock_skew: Duration = 300
    frozen_window: Duration = 0
    solve_budget: WallTime = 2
    solve_iterations: int | None = Field(None, ge=0, strict=True)
    seed: int = Field(0, ge=0, strict=True)
    warm_start: bool = True
    drift_tolerance: Duration = 300
    refresh: Period = 900
    promise_level: Level = 0.9
    keep_promises: bool = True
    learn: bool = True
    keep_closed: Period = 7 * DAY
    keep_parked: Period = 90 * DAY
    repair_time: Period = 8 * 3600
    dispatch_length: int = Field(20, ge=1, strict=True)
    defaults: OrderDefaults = OrderDefaults()
    calendar: CalendarName | None = None
    calendars: dict[Id, Calendar] = {}

    @property
    def reading(self) -> Reading:
        return Reading(self.time_unit, self.timezone)

    def order_costs(self, terms: OrderTerms) -> tuple[float, float]:
        """Earliness and tardiness, per second."""
        early = self.defaults.earliness_cost if terms.earliness_cost is None else terms.earliness_cost
        late = self.defaults.tardiness_cost if terms.tardiness_cost is None else terms.tardiness_cost
        return early, 1 / (self.reading.cycle or self.time_unit) if late is None else late

    def complete(self, event: Event) -> Event:
        """The event with what it leaves to the config. Raises Rejection if the config does not have that."""
        return event

    def faults(self) -> Iterator[tuple[Place, str]]:
        """Those that only show between tables."""
        return iter(())

    @property
    def calendars_worked(self) -> set[str]:
        """The calendars whose shifts end."""
        return {self.calendar} if self.calendar else set()
