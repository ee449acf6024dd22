"""Finds a running daemon, and reads what it has published."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, NamedTuple

import typer
from pydantic import ValidationError

from daemon.cli.common import BAD_INPUT, DEFAULT_CONFIG, config_faults, fail
from daemon.contract.config import load_config
from daemon.contract.faults import show, suggest
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan, Status, Undelivered
from daemon.contract.record import Record
from daemon.contract.service import BrokerUrl, Mqtt, parse_broker_url, parse_prefix
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import STATUS, Topics
from daemon.service.broker import BrokerError
from daemon.service.cli_client import CliClient

OptionalConfig = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="The daemon's config; replan.toml if there is one."),
]
UrlOption = Annotated[
    str | None, typer.Option("--url", help="The broker, like mqtt://127.0.0.1:1883, instead of a config.")
]
PrefixOption = Annotated[str | None, typer.Option("--prefix", help="The topics' prefix, if it is not the config's.")]
ShopOption = Annotated[str | None, typer.Option("--shop", help="Needed where there are several.")]


class Published(NamedTuple):
    #: The state of each daemon.
    daemons: dict[str, str]
    plans: dict[str, Plan]
    records: dict[str, Record]
    #: What the daemons that are online know not to have reached the broker.
    undelivered: list[Undelivered]


class Remote(NamedTuple):
    mqtt: Mqtt
    #: Known only from a config.
    daemon: str | None = None
    shops: Mapping[str, ShopSettings] = MappingProxyType({})

    @property
    def url(self) -> BrokerUrl:
        return self.mqtt.url

    @property
    def topics(self) -> Topics:
        return Topics(self.mqtt.prefix)

    @contextmanager
    def visit(self, *filters: str) -> Iterator[CliClient]:
        try:
            with CliClient(self.mqtt, *filters) as visitor:
                yield visitor
        except BrokerError as error:
            fail(error)

    def published(self) -> Published:
        try:
            return self.retained()
        except BrokerError as error:
            fail(error)

    def retained(self) -> Published:
        """What the broker has retained. MQTT does not say when that is all, so this waits for a pause."""
        found = Published({}, {}, {}, [])
        filters = self.topics.across_shops("record"), self.topics.status(self.daemon), self.topics.across_shops("plan")
        with CliClient(self.mqtt, *filters) as visitor:
            for topic, payload, _ in visitor.listen(3, quiet=0.5):
                first, last = self.topics.levels(topic)
                try:
                    if first == STATUS:
                        status = Status.model_validate_json(payload)
                        found.daemons[last] = status.state
                        found.undelivered.extend(item for item in status.undelivered if item not in found.undelivered)
                    elif last == "record":
                        found.records[first] = Record.model_validate_json(payload)
                    elif first in self.shops or not self.shops:
                        kind = KINDS.get(Plan.model_validate_json(payload).kind)
                        found.plans[first] = (kind.plan if kind else Plan).model_validate_json(payload)
                except ValidationError:
                    typer.echo(f"{topic} does not hold what replan publishes; passing over it", err=True)
                if self.shops and found.daemons and self.shops.keys() <= found.plans.keys() & found.records.keys():
                    break
        return found

    def plan(self, shop: str | None) -> Plan:
        """Returns the plan in force, and fails if the broker does not have all of that."""
        daemons, plans, _, undelivered = self.published()
        outdated = {item.shop: item.message for item in undelivered if item.channel == "plan"}
        name = choose_shop(shop, tuple(self.shops or plans | outdated)) if plans or outdated else None
        found = plans.get(name or "")
        if found and found.omitted:
            fault = f"the plan is too large for the broker, and came without its {' and '.join(found.omitted)}"
            fail(f"{fault}; raise the broker's limit, and mqtt.max_packet_size if that is set, or read it over HTTP")
        if name in outdated:
            fail(f"the plan in force has not reached the broker. {outdated[name]}")
        if found is None:
            fail(f"no plan has been published at {self.url} under {self.topics.prefix}/; see `replan status`")
        if "online" not in daemons.values():
            typer.echo("The daemon is offline. This is the last plan that it published.", err=True)
        return found


def locate(config: Path | None, url: str | None, prefix: str | None) -> Remote:
    if config is None and url is None and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    remote = Remote(Mqtt(url=Mqtt().url._replace(scheme="mqtt")))
    if config:
        with config_faults(config):
            settings = load_config(config, needs_shops=False)
        remote = Remote(settings.mqtt, settings.name if settings.shops else None, settings.shops)
    try:
        mqtt = remote.mqtt.model_copy(update={"prefix": parse_prefix(prefix)} if prefix else {})
        if url and (str(other := parse_broker_url(url)) != str(mqtt.url) or other.user):
            # The config's password is not for another broker.
            mqtt = mqtt.model_copy(update={"url": other, "user": None, "password": None})
        return remote._replace(mqtt=mqtt)
    except ValueError as error:
        fail(error, BAD_INPUT)


def choose_shop(name: str | None, known: tuple[str, ...]) -> str:
    if name is None and len(known) == 1:
        return known[0]
    if name is None:
        fail(f"which shop? Give --shop{'; ' + suggest('', known) if known else ''}", BAD_INPUT)
    if known and name not in known:
        fail(f"no shop {show(name)}; {suggest(name, known)}", BAD_INPUT)
    return name
