"""Tracks the largest packet and the longest topic that the broker takes, and makes substitutes for messages past them.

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

#: No broker is suspected of refusing a packet, or a topic, for its size if it has this many bytes or fewer.
SAFE_PACKET_SIZE = 1000
SAFE_TOPIC_LENGTH = 128
#: The brokers that are known to limit topics allow this many bytes.
USUAL_TOPIC_LIMIT = 256
#: A packet's size is a likely cause of its failure once it is this many times that of the largest that has arrived.
SUSPECT_SIZE_FACTOR = 1.25
#: After a packet has failed for its size, the limit is taken to be this share of that size.
SIZE_REDUCTION = 0.9
#: A size limit that was found is tested again, since it may have been raised, or something else was at fault. The
#: seconds until then double from the minimum to the maximum. The minimum is longer if a test costs connections.
MIN_RETEST_DELAY = 5
MIN_RETEST_DELAY_AFTER_HANG_UP = 120
MAX_RETEST_DELAY = 1800


class Substitution(NamedTuple):
    """How a packet differs from the message that was meant, in the terms of an alert."""

    code: str
    #: What has been changed, why, and the remedy.
    message: str
    #: Whether the config states the limit that forced the change, which shows that the operator knows of it.
    is_expected: bool


class OutgoingPacket(NamedTuple):
    """A message in the form in which it goes to the broker."""

    topic: str
    payload: bytes
    #: None if the packet holds the message unchanged.
    substitution: Substitution | None = None

    @property
    def topic_length(self) -> int:
        """Returns the bytes in the topic."""
        return len(self.topic.encode())

    @property
    def size(self) -> int:
        """Returns an upper bound on the bytes in the whole packet."""
        return self.topic_length + len(self.payload) + PACKET_OVERHEAD


class BrokerLimits:
    """Holds what is known of one broker's limits under one config, and fits messages to them."""

    def __init__(self, mqtt: Mqtt, announced_size: int | None = None) -> None:
        """Starts from the limits that the config states, and the packet size that the broker has announced, if any."""
        self._topics = Topics(mqtt.prefix)
        self._stated_size = mqtt.max_packet_size or math.inf
        self._stated_topic_length = mqtt.max_topic_length or math.inf
        self.announced_size = announced_size
        self._found_size = math.inf
        self._found_topic_length = math.inf
        #: The address of the message by which a limit was last found.
        self._found_by: Address | None = None
        self._retest_at = math.inf
        self._retest_delay = 0.0
        self._largest_arrived = SAFE_PACKET_SIZE
        self._longest_topic_arrived = SAFE_TOPIC_LENGTH

    def fit(self, address: Address, payload: bytes) -> OutgoingPacket | None:
        """Returns the packet for a message, or a substitute if it is past a limit. Returns None if it has none."""
        packet = OutgoingPacket(self._topics.of(address), payload)
        if address.key and packet.topic_length > min(self._stated_topic_length, self._found_topic_length):
            packet = self._with_short_topic(address, packet)
        if packet.size > self._size_limit:
            return self._with_small_payload(address, packet)
        return packet

    def record_arrival(self, packet: OutgoingPacket) -> None:
        """Records that the broker takes a packet as large, and a topic as long, as this one's."""
        self._largest_arrived = max(self._largest_arrived, packet.size)
        self._longest_topic_arrived = max(self._longest_topic_arrived, packet.topic_length)

    def would_explain(self, packet: OutgoingPacket) -> bool:
        """Returns whether a limit that nobody has stated is a likely reason why the packet does not arrive."""
        if packet.topic_length > self._longest_topic_arrived:
            return True
        is_size_known = self.announced_size or self._stated_size < math.inf
        return not is_size_known and packet.size > SUSPECT_SIZE_FACTOR * self._largest_arrived

    def lower_for(self, address: Address, packet: OutgoingPacket, has_hung_up: bool) -> bool:
        """Lowers a limit so that a packet which did not arrive is past it. Returns False if no limit can be the cause.

        `has_hung_up` says whether the broker ended the connection over the packet, which makes a retest dearer.
        """
        topic_length = packet.topic_length
        if address.key and self._longest_topic_arrived < topic_length <= self._found_topic_length:
            fits_usual_limit = self._longest_topic_arrived <= USUAL_TOPIC_LIMIT < topic_length
            self._found_topic_length = USUAL_TOPIC_LIMIT if fits_usual_limit else topic_length - 1
        elif SAFE_PACKET_SIZE < packet.size <= self._size_limit:
            if self._found_size == math.inf:
                min_delay = MIN_RETEST_DELAY_AFTER_HANG_UP if has_hung_up else MIN_RETEST_DELAY
                self._retest_delay = min(MAX_RETEST_DELAY, max(2 * self._retest_delay, min_delay))
            self._found_size = SIZE_REDUCTION * packet.size
            self._retest_at = time.monotonic() + self._retest_delay
        else:
            if address == self._found_by:  # the substitute has failed too, so it was not a limit after all
                self._found_size = math.inf
                self._found_topic_length = math.inf
            return False
        self._found_by = address
        return True

    @property
    def is_retest_due(self) -> bool:
        """Returns whether it is time to forget the size limit that was found, and to try whole messages again."""
        return time.monotonic() >= self._retest_at

    def forget_found_size(self) -> None:
        """Forgets the size limit that was found by trying. Stated and announced limits stay."""
        self._found_size = math.inf
        self._retest_at = math.inf

    @property
    def _size_limit(self) -> float:
        return min(self._stated_size, self.announced_size or math.inf, self._found_size)

    def _with_short_topic(self, address: Address, packet: OutgoingPacket) -> OutgoingPacket:
        """Returns the packet with a hash as its topic's last level, which stays the same whatever limit is found."""
        hashed_key = "~" + hashlib.sha256(address.key.encode()).hexdigest()[:16]
        topic = self._topics.of(address._replace(key=hashed_key))
        is_stated = packet.topic_length > self._stated_topic_length
        limit = "mqtt.max_topic_length" if is_stated else "the broker takes"
        remedy = "use shorter names" if is_stated else "use shorter names, or set mqtt.max_topic_length to accept this"
        problem = f"The topic for {show(address.key)} has {packet.topic_length} bytes, which is more than {limit}"
        substitution = Substitution("topic_too_long", f"{problem}. It goes to {topic}; {remedy}", is_stated)
        return OutgoingPacket(topic, packet.payload, substitution)

    def _with_small_payload(self, address: Address, packet: OutgoingPacket) -> OutgoingPacket | None:
        """Returns the packet with the smaller payload that its channel allows, or None if that allows none."""
        is_stated = packet.size > self._stated_size
        limit = "mqtt.max_packet_size" if is_stated else "the broker takes"
        problem = f"A message on {address.channel} has {packet.size:,} bytes, which is more than {limit}"
        if address.channel == "plan":
            room = self._size_limit - packet.topic_length - PACKET_OVERHEAD
            payload = _shortened_plan(packet.payload, room)
            effect = "It goes out without its longest lists"
        elif address.channel == "responses":
            answer = refusal(address.shop, {"id": address.key}, Rejection("too_large", f"{problem}; ask for less"))
            assert answer.payload
            payload = answer.payload.model_dump_json().encode()
            effect = "The request is answered as too_large"
        elif address.channel in RETAINED:
            payload = b""
            effect = "Its topic is cleared, so that no older one is taken for it"
        else:
            return None
        remedy = "raise the broker's limit" + (" and that" if is_stated else ", or state it in mqtt.max_packet_size")
        substitution = Substitution("message_too_large", f"{problem}. {effect}; {remedy}", is_stated)
        return OutgoingPacket(packet.topic, payload, substitution)


def _shortened_plan(payload: bytes, room: float) -> bytes:
    """Returns a plan with its lists emptied until it fits in `room` bytes, the longest first and the promises last."""
    plan = json.loads(payload)
    list_sizes = {key: len(_compact_json(value)) for key, value in plan.items() if isinstance(value, list) and value}
    for key in sorted(list_sizes, key=lambda key: (key == "promises", -list_sizes[key])):
        plan |= {key: [], "omitted": [*plan.get("omitted", ()), key]}
        payload = _compact_json(plan)
        if len(payload) <= room:
            break
    return payload


def _compact_json(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
