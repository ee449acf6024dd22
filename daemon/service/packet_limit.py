"""Keeps a message that is too large for the broker from blocking all others.

Under MQTT 3.1.1 a broker does not tell its limit: it hangs up. So after a connection is lost, large messages go one
at a time, and one that ends several more connections is taken to be too large.
"""

import json
import math
import time
from collections.abc import Callable, Sequence

from daemon.contract.topics import RETAINED, Address
from daemon.service.inbox import Announcement

#: No broker is suspected of refusing less than this.
SMALL = 2000
#: The connections that a message must end; and if the config allows its size, or one about as large has got through.
STRIKES, STRIKES_IN_DOUBT = 3, 8
#: The seconds after which a limit that was found is tried again, as it may have been the network after all.
MEMORY = 1800


class PacketLimit:
    def __init__(self, stated: int | None, tell: Callable[[Announcement], None]) -> None:
        self._tell = tell
        self.reset(stated)

    def reset(self, stated: int | None) -> None:
        self._stated, self._found, self._found_at = stated or math.inf, math.inf, 0.0
        self._wary, self._strikes, self._largest = False, 0, 0
        self._told: set[Address] = set()

    def lost(self, sizes: Sequence[int]) -> None:
        """The connection ended with these under way."""
        if self._wary and len(sizes) == 1 and sizes[0] > SMALL:
            self._strikes += 1
            in_doubt = self._stated < math.inf or sizes[0] < 1.25 * self._largest
            if self._strikes >= (STRIKES_IN_DOUBT if in_doubt else STRIKES):
                self._found, self._found_at, self._strikes = 0.9 * sizes[0], time.monotonic(), 0
        self._wary |= max(sizes) > SMALL

    def broker_away(self) -> None:
        """A broker that hangs up on a message is there at the next try."""
        self._strikes = 0

    def confirmed(self, size: int) -> None:
        self._largest = max(self._largest, size)

    def all_through(self) -> None:
        self._wary, self._strikes = False, 0

    def suspects(self, size: int) -> bool:
        return self._wary and size > SMALL

    def fit(self, address: Address, payload: bytes, head: int) -> bytes | None:
        """What to send: the payload, a plan without its longest lists, nothing to clear a retained topic, or None."""
        found = self._found if time.monotonic() < self._found_at + MEMORY else math.inf
        if len(payload) <= (room := min(self._stated, found) - head):
            self._told.discard(address)
            return payload
        if address not in self._told:
            self._told.update([address] if address.channel != "responses" else [])
            sign = "the broker hangs up on" if found < self._stated else "mqtt.max_packet_size does not allow"
            fate = "It goes out without its longest lists" if address.channel == "plan" else "It is not sent"
            news = f"A message on {address.channel} has {len(payload) + head:,} bytes, which {sign}. {fate}"
            mend = "raise the broker's max_packet_size, and set mqtt.max_packet_size to match"
            self._tell(Announcement("message_too_large", f"{news}; {mend}", address.shop))
        if address.channel == "plan":
            return _shortened(payload, room)
        return b"" if address.channel in RETAINED else None


def _shortened(payload: bytes, room: float) -> bytes:
    plan = json.loads(payload)
    parts = {key: len(_written(value)) for key, value in plan.items() if isinstance(value, list) and value}
    for key in sorted(parts, key=lambda key: (key == "promises", -parts[key])):
        plan |= {key: [], "omitted": [*plan.get("omitted", ()), key]}
        if len(payload := _written(plan)) <= room:
            break
    return payload


def _written(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
