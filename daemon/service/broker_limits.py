"""The largest packet and the longest topic that the broker takes, and what is sent in place of a message past them.

A limit may be stated in the config, announced by the broker, or found by trying. MQTT has no way to announce the
length of topics, and 3.1.1 none for the size of packets either.
"""

import hashlib
import json
import math
import time
from typing import NamedTuple

from daemon.contract.faults import Rejection, show
from daemon.contract.service import Mqtt
from daemon.contract.topics import RETAINED, Address, Topics
from daemon.engine.request_handler import refusal
from daemon.service.client import PACKET_OVERHEAD

#: No broker is suspected of refusing a packet or a topic because it has this many bytes or fewer.
SMALL_PACKET, SHORT_TOPIC = 1000, 128
#: The limit of the brokers that are known to have one for topics.
USUAL_TOPIC_LIMIT = 256
#: A size that was found is tried again, since the limit may have been raised, or something else was at fault. The
#: seconds until then double from the first to the last. The first is longer if a try costs connections.
FIRST_TRY, FIRST_TRY_AFTER_HANG_UP, LAST_TRY = 5, 120, 1800


class Packet(NamedTuple):
    """A message as it goes to the broker."""

    topic: str
    payload: bytes
    #: If it is not the message that was meant: the alert's code, and what has been changed and why.
    change: tuple[str, str] | None = None
    #: Whether the config states the limits that forced the change, which shows that the operator knows of them.
    is_expected: bool = True

    @property
    def topic_length(self) -> int:
        """The bytes in its topic."""
        return len(self.topic.encode())

    @property
    def size(self) -> int:
        """The bytes in the whole packet, at most."""
        return self.topic_length + len(self.payload) + PACKET_OVERHEAD


class BrokerLimits:
    """What is known of one broker's limits under one config."""

    def __init__(self, mqtt: Mqtt, announced_size: int | None = None) -> None:
        self._topics = Topics(mqtt.prefix)
        self._stated_size = mqtt.max_packet_size or math.inf
        self._stated_topic = mqtt.max_topic_length or math.inf
        self.announced_size = announced_size
        self._found_size = self._found_topic = math.inf
        self._try_again_at, self._pause = math.inf, 0.0
        #: The address of the message by which a limit was last found.
        self._found_by: Address | None = None
        self._largest_passed, self._longest_passed = SMALL_PACKET, SHORT_TOPIC

    def fit(self, address: Address, payload: bytes) -> Packet | None:
        """Returns the message, or what stands in for it within the limits. Returns None if nothing can."""
        packet = Packet(self._topics.of(address), payload)
        if address.key and packet.topic_length > min(self._stated_topic, self._found_topic):
            packet = self._with_short_topic(address, packet)
        return self._with_small_payload(address, packet) if packet.size > self._size_limit else packet

    def passed(self, size: int, topic_length: int) -> None:
        """Takes note of a packet that has arrived."""
        self._largest_passed = max(self._largest_passed, size)
        self._longest_passed = max(self._longest_passed, topic_length)

    def would_explain(self, size: int, topic_length: int) -> bool:
        """Says whether a limit that nobody has stated is a likely reason why such a packet does not arrive."""
        is_size_known = self.announced_size or self._stated_size < math.inf
        return topic_length > self._longest_passed or (not is_size_known and size > 1.25 * self._largest_passed)

    def lower_for(self, address: Address, size: int, topic_length: int, has_hung_up: bool) -> bool:
        """Lowers a limit so that a packet which did not arrive is past it. Returns False if no limit is to blame."""
        if address.key and self._longest_passed < topic_length <= self._found_topic:
            is_usual = self._longest_passed <= USUAL_TOPIC_LIMIT < topic_length
            self._found_topic = USUAL_TOPIC_LIMIT if is_usual else topic_length - 1
        elif SMALL_PACKET < size <= self._size_limit:
            if self._found_size == math.inf:
                self._pause = min(LAST_TRY, max(2 * self._pause, FIRST_TRY_AFTER_HANG_UP if has_hung_up else FIRST_TRY))
            self._found_size, self._try_again_at = 0.9 * size, time.monotonic() + self._pause
        else:
            if address == self._found_by:  # the smaller one has failed too, so it was not a limit after all
                self._found_size = self._found_topic = math.inf
            return False
        self._found_by = address
        return True

    @property
    def is_due_for_another_try(self) -> bool:
        """Whether it is time to forget the size that was found."""
        return time.monotonic() >= self._try_again_at

    def forget_size(self) -> None:
        """Lets messages go out whole again."""
        self._found_size = self._try_again_at = math.inf

    @property
    def _size_limit(self) -> float:
        return min(self._stated_size, self.announced_size or math.inf, self._found_size)

    def _with_short_topic(self, address: Address, packet: Packet) -> Packet:
        """The new last level depends on the name alone, so that it stays the same whatever limit is found."""
        topic = self._topics.of(address._replace(key="~" + hashlib.sha256(address.key.encode()).hexdigest()[:16]))
        is_stated = packet.topic_length > self._stated_topic
        news = f"The topic for {show(address.key)} has {packet.topic_length} bytes, which is more than "
        news += "mqtt.max_topic_length" if is_stated else "the broker takes"
        mend = "use shorter names" + ("" if is_stated else ", or set mqtt.max_topic_length to accept this")
        return Packet(topic, packet.payload, ("topic_too_long", f"{news}. It goes to {topic}; {mend}"), is_stated)

    def _with_small_payload(self, address: Address, packet: Packet) -> Packet | None:
        is_stated = packet.size > self._stated_size
        news = f"A message on {address.channel} has {packet.size:,} bytes, which is more than "
        news += "mqtt.max_packet_size" if is_stated else "the broker takes"
        mend = "raise the broker's limit" + (" and that" if is_stated else ", or state it in mqtt.max_packet_size")
        if address.channel == "plan":
            room = self._size_limit - packet.topic_length - PACKET_OVERHEAD
            payload, fate = _shortened(packet.payload, room), "It goes out without its longest lists"
        elif address.channel == "responses":
            answer = refusal(address.shop, {"id": address.key}, Rejection("too_large", f"{news}; ask for less"))
            assert answer.payload
            payload, fate = answer.payload.model_dump_json().encode(), "The request is answered as too_large"
        elif address.channel in RETAINED:
            payload, fate = b"", "Its topic is cleared, so that no older one is taken for it"
        else:
            return None
        return Packet(packet.topic, payload, ("message_too_large", f"{news}. {fate}; {mend}"), is_stated)


def _shortened(payload: bytes, room: float) -> bytes:
    """Returns a plan with as many of its lists emptied as it takes, the longest first and the promises last."""
    plan = json.loads(payload)
    parts = {key: len(_written(value)) for key, value in plan.items() if isinstance(value, list) and value}
    for key in sorted(parts, key=lambda key: (key == "promises", -parts[key])):
        plan |= {key: [], "omitted": [*plan.get("omitted", ()), key]}
        if len(payload := _written(plan)) <= room:
            break
    return payload


def _written(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
