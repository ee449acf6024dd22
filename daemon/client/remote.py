"""Finds a running daemon, and reads what it has published."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import typer
from pydantic import ValidationError

from daemon.contract.config import load_config
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan, Status, Undelivered
from daemon.contract.record import Record
from daemon.contract.service import BrokerUrl, Mqtt, parse_broker_url, parse_prefix
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import STATUS, Topics
from daemon.service.broker import BrokerError
from daemon.service.cli_client import CliClient
from daemon.terminal.failures import BAD_INPUT, fail, failing_on_config_error
from daemon.terminal.options import DEFAULT_CONFIG, choose_shop

#: Retained messages are awaited for this many seconds at most.
_RETAINED_TIMEOUT = 3
#: They are taken to be complete once none has come for this many seconds.
_RETAINED_PAUSE = 0.5


@dataclass
class RetainedState:
    """What daemons have published, as the broker has retained it."""

    #: The state of each daemon, such as "online", by its name.
    daemons: dict[str, str] = field(default_factory=dict)
    #: The plan of each shop.
    plans: dict[str, Plan] = field(default_factory=dict)
    #: The track record of each shop.
    records: dict[str, Record] = field(default_factory=dict)
    #: The messages that the daemons which are online know not to have reached the broker.
    undelivered: list[Undelivered] = field(default_factory=list)

    @property
    def is_online(self) -> bool:
        """Returns whether any daemon is online."""
        return "online" in self.daemons.values()


class RemoteDaemon(NamedTuple):
    """The way to reach a daemon, and what its config says about it. It holds no connection."""

    mqtt: Mqtt
    #: The daemon's name. Without a config that has shops it is None, and every daemon under the prefix counts.
    name: str | None = None
    #: The settings of its shops. Without a config there are none.
    shops: Mapping[str, ShopSettings] = MappingProxyType({})

    @property
    def url(self) -> BrokerUrl:
        """Returns the address of the daemon's broker."""
        return self.mqtt.url

    @property
    def topics(self) -> Topics:
        """Returns the topics under the daemon's prefix."""
        return Topics(self.mqtt.prefix)

    @contextmanager
    def connect(self, *filters: str) -> Iterator[CliClient]:
        """Yields a client that is subscribed to these topic filters. A BrokerError ends the command."""
        try:
            with CliClient(self.mqtt, *filters) as client:
                yield client
        except BrokerError as error:
            fail(error)

    def state(self) -> RetainedState:
        """Returns what `read_retained` does, but ends the command if the broker cannot be reached."""
        try:
            return self.read_retained()
        except BrokerError as error:
            fail(error)

    def read_retained(self) -> RetainedState:
        """Returns the statuses, plans and records that the broker has retained. Raises BrokerError.

        MQTT does not say when that is all, so this waits for a pause, unless it has all of the config's shops before.
        """
        state = RetainedState()
        topics = self.topics
        filters = topics.across_shops("record"), topics.status(self.name), topics.across_shops("plan")
        with CliClient(self.mqtt, *filters) as client:
            for message in client.listen(_RETAINED_TIMEOUT, quiet=_RETAINED_PAUSE):
                try:
                    self._add_message(state, message.topic, message.payload)
                except ValidationError:
                    typer.echo(f"{message.topic} does not hold what replan publishes; passing over it", err=True)
                complete_shops = state.plans.keys() & state.records.keys()
                if self.shops and state.daemons and self.shops.keys() <= complete_shops:
                    break
        return state

    def plan(self, shop: str | None) -> Plan:
        """Returns a shop's plan in force. Ends the command if the broker does not have all of that plan."""
        state = self.state()
        outdated = {item.shop: item.message for item in state.undelivered if item.channel == "plan"}
        name = None
        if state.plans or outdated:
            name = choose_shop(shop, tuple(self.shops or state.plans | outdated))
        plan = state.plans.get(name or "")
        if plan and plan.omitted:
            fault = f"the plan is too large for the broker, and came without its {' and '.join(plan.omitted)}"
            fail(f"{fault}; raise the broker's limit, and mqtt.max_packet_size if that is set, or read it over HTTP")
        if name in outdated:
            fail(f"the plan in force has not reached the broker. {outdated[name]}")
        if plan is None:
            fail(f"no plan has been published at {self.url} under {self.topics.prefix}/; see `replan status`")
        if not state.is_online:
            typer.echo("The daemon is offline. This is the last plan that it published.", err=True)
        return plan

    def _add_message(self, state: RetainedState, topic: str, payload: bytes) -> None:
        """Adds a status, a record or a plan to the state. Raises ValidationError if the payload is not one."""
        first_level, last_level = self.topics.levels(topic)
        if first_level == STATUS:
            status = Status.model_validate_json(payload)
            state.daemons[last_level] = status.state
            state.undelivered.extend(item for item in status.undelivered if item not in state.undelivered)
            return
        shop = first_level
        if last_level == "record":
            state.records[shop] = Record.model_validate_json(payload)
        elif shop in self.shops or not self.shops:
            kind = KINDS.get(Plan.model_validate_json(payload).kind)
            model = kind.plan if kind else Plan
            state.plans[shop] = model.model_validate_json(payload)


def locate(config: Path | None, url: str | None, prefix: str | None) -> RemoteDaemon:
    """Returns the daemon that `--config`, `--url` and `--prefix` point to. Ends the command if one of them is faulty.

    With neither a config nor a URL, it uses replan.toml if there is one, and else the default broker.
    """
    if config is None and url is None and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    if config:
        with failing_on_config_error(config):
            loaded = load_config(config, needs_shops=False)
        remote = RemoteDaemon(loaded.mqtt, loaded.name if loaded.shops else None, loaded.shops)
    else:
        remote = RemoteDaemon(Mqtt(url=Mqtt().url._replace(scheme="mqtt")))
    try:
        return remote._replace(mqtt=_with_overrides(remote.mqtt, url, prefix))
    except ValueError as error:
        fail(error, BAD_INPUT)


def _with_overrides(mqtt: Mqtt, url: str | None, prefix: str | None) -> Mqtt:
    """Returns the settings with that URL and prefix, where those are given. Raises ValueError for a faulty one."""
    if prefix:
        mqtt = mqtt.model_copy(update={"prefix": parse_prefix(prefix)})
    if url:
        broker = parse_broker_url(url)
        if str(broker) != str(mqtt.url) or broker.user:
            # The config's password is not for another broker, nor for another user.
            mqtt = mqtt.model_copy(update={"url": broker, "user": None, "password": None})
    return mqtt
