"""The one map of topics."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from pydantic import BaseModel

Channel = Literal["events", "receipts", "plan", "dispatch", "promises", "record", "alerts", "requests", "responses"]
RETAINED: frozenset[Channel] = frozenset({"plan", "dispatch", "promises", "record"})
STATUS = "_status"
#: What a topic's level cannot hold unencoded. A broker may hang up on the last few, which Unicode calls noncharacters.
_NOT_IN_A_LEVEL = re.compile("[/+#%\ufdd0-\ufdef\ufffe\uffff]")


class Address(NamedTuple):
    """A topic without its prefix."""

    shop: str
    channel: Channel
    #: The machine of a dispatch list, the order of a promise, or the id of a request.
    key: str = ""


class Message(NamedTuple):
    address: Address
    #: None clears a retained topic.
    payload: BaseModel | None


@lru_cache(maxsize=1024)
def _level(name: str) -> str:
    return quote(name, safe="")


@dataclass(frozen=True)
class Topics:
    prefix: str

    def of(self, address: Address) -> str:
        return "/".join((self.prefix, *(_level(part) for part in address if part)))

    def below(self, shop: str, channel: Channel) -> str:
        """A filter for the channel and anything below it."""
        return self.of(Address(shop, channel)) + "/#"

    def inbound(self, shops: Iterable[str]) -> dict[str, Address]:
        """Returns filters for all that is sent to those shops, also by a sender who has not percent-encoded a name."""
        filters = {}
        for shop in shops:
            for level in [_level(shop)] if _NOT_IN_A_LEVEL.search(shop) else [_level(shop), shop]:
                filters[f"{self.prefix}/{level}/events/#"] = Address(shop, "events")
                filters[f"{self.prefix}/{level}/requests"] = Address(shop, "requests")
        return filters

    def outbound(self, shops: Iterable[str]) -> list[str]:
        """Returns filters for all that is published about those shops."""
        channels = "receipts", "plan", "dispatch/+", "promises/+", "record", "alerts", "responses/#"
        return [f"{self.prefix}/{_level(shop)}/{channel}" for shop in shops for channel in channels]

    def across_shops(self, channel: Channel) -> str:
        return f"{self.prefix}/+/{channel}"

    def status(self, daemon: str | None = None) -> str:
        """One daemon's status topic, or a filter for them all."""
        return f"{self.prefix}/{STATUS}/{'+' if daemon is None else _level(daemon)}"

    def levels(self, topic: str) -> list[str]:
        """What follows the prefix, decoded."""
        return [unquote(level) for level in topic.removeprefix(self.prefix + "/").split("/")]
