"""The one map of topics."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from pydantic import BaseModel

Channel = Literal["events", "receipts", "plan", "dispatch", "promises", "record", "alerts", "requests", "responses"]
RETAINED: frozenset[Channel] = frozenset({"plan", "dispatch", "promises", "record"})
STATUS = "_status"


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

    def inbound(self, shop: str) -> list[str]:
        """Filters for all that is sent to a shop, also by a sender who has not percent-encoded its name."""
        names = dict.fromkeys([_level(shop), *([] if set(shop) & set("/+#%") else [shop])])
        return [f"{self.prefix}/{name}/{channel}" for name in names for channel in ("events/#", "requests")]

    def across_shops(self, channel: Channel) -> str:
        return f"{self.prefix}/+/{channel}"

    def status(self, daemon: str | None = None) -> str:
        """One daemon's status topic, or a filter for them all."""
        return f"{self.prefix}/{STATUS}/{'+' if daemon is None else _level(daemon)}"

    def levels(self, topic: str) -> list[str]:
        """What follows the prefix, decoded."""
        return [unquote(level) for level in topic.removeprefix(self.prefix + "/").split("/")]
