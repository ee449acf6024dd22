"""Checks that events can reach the daemon. Mosquitto grants a subscription that its ACL denies, but sends nothing."""

import math
import time
from collections.abc import Collection, Iterable

from paho.mqtt.client import MQTTMessageInfo

from daemon.contract.topics import Address, Topics
from daemon.service.client import MqttConnection

#: A probe counts as lost once it is this many seconds old, and the broker has been quiet for as long.
TIMEOUT = 2
#: While any shop's events are blocked, further probes are sent this many seconds apart.
INTERVAL = 5


class EventProbe:
    """Sends each shop an empty array of events, which changes nothing and gets no receipt, and sees whether it comes.

    This needs MQTT 5, since an account need not be allowed to send events and only there does the broker say so.
    """

    def __init__(self, connection: MqttConnection, topics: Topics, shops: Iterable[str]) -> None:
        """Takes the names of the shops to probe. Nothing is sent before `check` is called."""
        self._connection = connection
        #: The topic for the probe of each shop that has had no event yet, and whose probe has not been refused.
        self._unverified = {shop: topics.of(Address(shop, "events", "_probe")) for shop in shops}
        #: The latest probe for each shop.
        self._sent: dict[str, MQTTMessageInfo] = {}
        self._sent_at = -math.inf
        self._refused_ids: set[int] = set()
        #: The shops whose probe the broker has taken and not passed on.
        self.blocked_shops: list[str] = []

    @property
    def has_unacknowledged(self) -> bool:
        """Returns whether the broker has yet to acknowledge a probe."""
        return any(not info.rc and not info.is_published() for info in self._sent.values())

    def on_refusal(self, mid: int) -> None:
        """Records that the broker has refused the message with this id, which may have been a probe."""
        if self._unverified:
            self._refused_ids.add(mid)

    def check(self, shops_with_events: Collection[str], quiet_for: float) -> None:
        """Brings `blocked_shops` up to date, and sends further probes when it is time.

        `shops_with_events` are those for which an event or a probe has come over this connection. The broker has sent
        nothing for `quiet_for` seconds.
        """
        for shop in list(self._unverified):
            was_refused = shop in self._sent and self._sent[shop].mid in self._refused_ids
            if shop in shops_with_events or was_refused:
                del self._unverified[shop]
        waited = time.monotonic() - self._sent_at
        is_overdue = bool(self._sent) and min(waited, quiet_for) > TIMEOUT and not self.has_unacknowledged
        self.blocked_shops = [shop for shop in self._unverified if is_overdue or shop in self.blocked_shops]
        if not self._sent or (self.blocked_shops and waited > INTERVAL):
            self._send_probes()

    def _send_probes(self) -> None:
        self._refused_ids.clear()
        self._sent = {shop: self._connection.publish(topic, b"[]", qos=1) for shop, topic in self._unverified.items()}
        self._sent_at = time.monotonic()
