"""Maps addresses to MQTT topics and filters."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from pydantic import BaseModel

Channel = Literal["events", "receipts", "plan", "dispatch", "promises", "record", "alerts", "requests", "responses"]
#: The broker retains the messages of these channels.
RETAINED: frozenset[Channel] = frozenset({"plan", "dispatch", "promises", "record"})
#: In the topic of a daemon's status, this level takes the place of a shop's name.
STATUS = "_status"
#: A topic's level cannot hold these unencoded. A broker may hang up on the last few, which are Unicode noncharacters.
_NOT_IN_A_LEVEL = re.compile("[/+#%\ufdd0-\ufdef\ufffe\uffff]")


class Address(NamedTuple):
    """A topic without its prefix, as levels that are not yet percent-encoded."""

    shop: str
    channel: Channel
    #: The machine of a dispatch list, the order of a promise, or the id of a request.
    key: str = ""


class Message(NamedTuple):
    """A payload that is to be published, and its address."""

    address: Address
    #: A payload of None clears a retained topic.
    payload: BaseModel | None


@lru_cache(maxsize=1024)
def _level(name: str) -> str:
    return quote(name, safe="")


@dataclass(frozen=True)
class Topics:
    """The topics and filters under one `mqtt.prefix`."""

    prefix: str

    def of(self, address: Address) -> str:
        """Returns the topic of an address, with each level percent-encoded."""
        return "/".join((self.prefix, *(_level(part) for part in address if part)))

    def below(self, shop: str, channel: Channel) -> str:
        """Returns a filter for one channel of a shop and anything below it."""
        return self.of(Address(shop, channel)) + "/#"

    def inbound(self, shops: Iterable[str]) -> dict[str, Address]:
        """Returns the filters for all that is sent to those shops, each with its shop and channel.

        They also cover a sender who has not percent-encoded the shop's name.
        """
        filters = {}
        for shop in shops:
            spellings = [_level(shop)] if _NOT_IN_A_LEVEL.search(shop) else [_level(shop), shop]
            for level in spellings:
                filters[f"{self.prefix}/{level}/events/#"] = Address(shop, "events")
                filters[f"{self.prefix}/{level}/requests"] = Address(shop, "requests")
        return filters

    def outbound(self, shops: Iterable[str]) -> list[str]:
        """Returns filters for all that is published about those shops."""
        channels = "receipts", "plan", "dispatch/+", "promises/+", "record", "alerts", "responses/#"
        return [f"{self.prefix}/{_level(shop)}/{channel}" for shop in shops for channel in channels]

    def across_shops(self, channel: Channel) -> str:
        """Returns a filter for that channel of every shop, without the topics below it."""
        return f"{self.prefix}/+/{channel}"

    def status(self, daemon: str | None = None) -> str:
        """Returns the status topic of the daemon with that name or, without a name, a filter for them all."""
        return f"{self.prefix}/{STATUS}/{'+' if daemon is None else _level(daemon)}"

    def levels(self, topic: str) -> list[str]:
        """Returns the levels of a topic that follow the prefix, percent-decoded."""
        return [unquote(level) for level in topic.removeprefix(self.prefix + "/").split("/")]
