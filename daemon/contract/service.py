"""Defines the tables of a config that set up the daemon itself."""

import re
from contextlib import suppress
from ipaddress import ip_address
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from daemon.contract.faults import show
from daemon.contract.fields import TEXT, Count, File, Model, Size
from daemon.contract.secrets import Secret, SecretValue

_DEFAULT_PORTS = {"embedded": 1883, "mqtt": 1883, "mqtts": 8883}
_HIGHEST_PORT = 65_535


def is_loopback(host: str) -> bool:
    """Says whether a host is a loopback address or "localhost". No name is looked up."""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


class Listener(NamedTuple):
    """An address to listen on, which prints as HOST:PORT with an IPv6 host in brackets."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerUrl(NamedTuple):
    """The address of a broker, with any account that its URL holds. It prints without the account."""

    scheme: str
    host: str
    port: int
    user: str | None = None
    password: Secret | None = None

    def __str__(self) -> str:
        return f"{self.scheme}://{Listener(self.host, self.port)}"


def parse_broker_url(value: Any) -> BrokerUrl:
    """Parses an mqtt://, mqtts:// or embedded:// URL. Raises a ValueError that does not show its password."""
    if isinstance(value, BrokerUrl):
        return value
    with suppress(KeyError, ValueError):
        url = urlsplit(str(value).strip())
        default_port = _DEFAULT_PORTS[url.scheme]
        if url.hostname and url.port != 0 and not (url.path.strip("/") or url.query or url.fragment):
            password = Secret(unquote(url.password)) if url.password else None
            user = unquote(url.username) if url.username else None
            return BrokerUrl(url.scheme, url.hostname, url.port or default_port, user, password)
    without_account = re.sub(r"(?s)^(\w+://)?.*@", r"\1", str(value))
    hint = "; give a password that has / ? or # as mqtt.password" if re.search("://.*[/?#].*@", str(value)) else ""
    raise ValueError(
        f'{show(without_account)} is not a broker; write "mqtt://HOST:PORT", "mqtts://..." or "embedded://..."{hint}'
    )


def parse_prefix(prefix: str) -> str:
    """Returns a prefix for topics unchanged. Raises ValueError if it has an empty level or a reserved character."""
    if not all(prefix.split("/")) or re.search(r"^\$|[+#\x00-\x1f\x7f-\x9f]", prefix):
        raise ValueError(f'{show(prefix)} cannot begin a topic; write it like "acme/berlin/replan", without + or #')
    return prefix


def _listener(value: Any) -> Listener | None:
    if value == "off":
        return None
    match = re.fullmatch(r"\[?(?P<host>[\w.:-]+?)\]?:(?P<port>\d{1,5})", str(value).strip())
    if match and int(match["port"]) <= _HIGHEST_PORT:
        return Listener(match["host"], int(match["port"]))
    raise ValueError(f'{show(value)} is not an address; write it like "127.0.0.1:8080", or "off"')


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", name, re.ASCII):
        raise ValueError(f'{show(name)} is not a host name; write it like "plan.example.com", without a port')
    return name.lower()


def _version(value: object) -> object:
    """Lets MQTT 5 be written as 5 or "5.0" too."""
    return "5" if value in (5, "5.0") else value


class Mqtt(Model):
    """The broker that the daemon uses, and how it signs in there.

    A `url` with embedded:// starts a broker at that address, and one with mqtt:// or mqtts:// joins one. `prefix` is
    the first levels of every topic.
    """

    url: Annotated[BrokerUrl, PlainValidator(parse_broker_url), TEXT] = BrokerUrl("embedded", "127.0.0.1", 1883)
    prefix: Annotated[str, AfterValidator(parse_prefix)] = "replan"
    user: str | None = Field(None, min_length=1)
    password: SecretValue | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    key_password: SecretValue | None = None
    max_packet_size: Size | None = None
    max_topic_length: Count | None = Field(None, ge=64, description="In bytes")
    version: Annotated[Literal["auto", "5", "3.1.1"], BeforeValidator(_version)] = "auto"
    #: Whether the daemon subscribes to its own topics under MQTT 3.1.1, to see that its messages arrive.
    read_back: bool = True

    @property
    def account(self) -> tuple[str | None, Secret | None]:
        """The user and password to sign in with. Those in the URL come before those in the other keys."""
        if self.url.user:
            return self.url.user, self.url.password or self.password
        return self.user, self.password

    @model_validator(mode="after")
    def _credentials_take_effect(self) -> Self:
        user, password = self.account
        if self.url.scheme != "mqtts" and (self.ca_file or self.cert_file):
            raise ValueError('has certificates, but its `url` does not use TLS; begin that with "mqtts://"')
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("has a key but no `cert_file`; add the certificate that goes with it")
        if password and not user:
            raise ValueError("has a password but no `user`; add it")
        if user and self.url.scheme == "embedded":
            raise ValueError('has a user, but the embedded broker lets anybody in; join another with "mqtt://HOST"')
        return self


class Store(Model):
    """The SQLite file in which the daemon keeps its events and plans. One daemon at a time may use it."""

    path: File = Field("replan.db", validate_default=True)


class Http(Model):
    """The server for the planner's page, the API, probes and metrics. `listen = "off"` turns it off.

    `token` is needed to post, and to read from another host. `hosts` lists the names that the daemon answers to besides
    its addresses.
    """

    listen: Annotated[Listener | None, PlainValidator(_listener), TEXT] = Listener("127.0.0.1", 8080)
    token: SecretValue | None = None
    hosts: list[Annotated[str, AfterValidator(_host_name)]] = Field([], description='like ["plan.example.com"]')
    read_needs_token: bool | None = None


class Log(Model):
    """The format of the daemon's log, and the least severe level that it shows."""

    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"
