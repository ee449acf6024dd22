"""Checks that events can reach the daemon. Mosquitto grants a subscription that its ACL denies, but sends nothing."""

import time
from collections.abc import Collection, Iterable

from paho.mqtt.client import MQTTMessageInfo

from daemon.contract.topics import Address, Topics
from daemon.service.client import Connection

#: The seconds for which the broker must have been quiet before a probe counts as lost, and between two probes.
TIMEOUT, INTERVAL = 2, 5


class EventProbe:
    """Sends each shop an empty array of events, which changes nothing and gets no receipt.

    This needs MQTT 5, since an account need not be allowed to send events and only there does the broker say so.
    """

    def __init__(self, connection: Connection, topics: Topics, shops: Iterable[str]) -> None:
        self._connection = connection
        #: The topic of each shop that has not heard anything yet.
        self._silent = {shop: topics.of(Address(shop, "events", "_probe")) for shop in shops}
        self._sent: dict[str, MQTTMessageInfo] = {}
        self._sent_at = -float("inf")
        self._refused: set[int] = set()
        #: The shops whose probe the broker has taken and not passed on.
        self.deaf_shops: list[str] = []

    @property
    def is_unanswered(self) -> bool:
        """Whether the broker has yet to acknowledge a probe."""
        return any(not info.rc and not info.is_published() for info in self._sent.values())

    def refused(self, mid: int) -> None:
        """Takes note that the broker has refused a message, which may have been a probe."""
        if self._silent:
            self._refused.add(mid)

    def check(self, heard_from: Collection[str], quiet_for: float) -> None:
        """Brings `deaf_shops` up to date, and sends further probes when it is time."""
        for shop in list(self._silent):
            if shop in heard_from or (shop in self._sent and self._sent[shop].mid in self._refused):
                del self._silent[shop]
        waited = time.monotonic() - self._sent_at
        is_overdue = bool(self._sent) and min(waited, quiet_for) > TIMEOUT and not self.is_unanswered
        self.deaf_shops = [shop for shop in self._silent if is_overdue or shop in self.deaf_shops]
        if not self._sent or (self.deaf_shops and waited > INTERVAL):
            self._refused.clear()
            self._sent = {shop: self._connection.publish(topic, b"[]", qos=1) for shop, topic in self._silent.items()}
            self._sent_at = time.monotonic()
