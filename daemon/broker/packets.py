"""Reads and writes MQTT's packets, as far as a broker has to."""

import struct
from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    """The types of packet."""

    CONNECT = 1
    CONNACK = 2
    PUBLISH = 3
    PUBACK = 4
    PUBREC = 5
    PUBREL = 6
    PUBCOMP = 7
    SUBSCRIBE = 8
    SUBACK = 9
    UNSUBSCRIBE = 10
    UNSUBACK = 11
    PINGREQ = 12
    PINGRESP = 13
    DISCONNECT = 14


class Reason(IntEnum):
    """The reason codes of MQTT 5 that this broker sends or reads."""

    SUCCESS = 0x00
    DISCONNECT_WITH_WILL = 0x04
    UNSPECIFIED_ERROR = 0x80
    MALFORMED_PACKET = 0x81
    PROTOCOL_ERROR = 0x82
    KEEP_ALIVE_TIMEOUT = 0x8D
    SESSION_TAKEN_OVER = 0x8E
    TOPIC_NAME_INVALID = 0x90
    PACKET_TOO_LARGE = 0x95
    QUOTA_EXCEEDED = 0x97


class Property(IntEnum):
    """The properties of MQTT 5 that this broker acts on. It passes a message's others on unread."""

    MESSAGE_EXPIRY = 0x02
    SESSION_EXPIRY = 0x11
    ASSIGNED_CLIENT_ID = 0x12
    RECEIVE_MAXIMUM = 0x21
    MAXIMUM_PACKET_SIZE = 0x27
    SUBSCRIPTION_IDS_AVAILABLE = 0x29
    SHARED_SUBSCRIPTIONS_AVAILABLE = 0x2A


#: The width in bytes of each property that is a number.
_NUMBER_WIDTHS = {
    **dict.fromkeys((0x01, 0x17, 0x19, 0x24, 0x25, 0x28, 0x29, 0x2A), 1),
    **dict.fromkeys((0x13, 0x21, 0x22, 0x23), 2),
    **dict.fromkeys((0x02, 0x11, 0x18, 0x27), 4),
}
#: How many strings each of the other properties consists of. A user property has a name and a value.
_STRING_COUNTS = {**dict.fromkeys((0x03, 0x08, 0x09, 0x12, 0x15, 0x16, 0x1A, 0x1C, 0x1F), 1), 0x26: 2}
#: Those that reach a subscriber as they were sent: payload format, content type, response topic, correlation, user's.
_FORWARDED = {0x01, 0x03, 0x08, 0x09, 0x26}


class ProtocolViolation(Exception):
    """A client has sent what MQTT does not allow, so its connection ends with that reason."""

    def __init__(self, reason: Reason = Reason.MALFORMED_PACKET) -> None:
        super().__init__(reason.name)
        self.reason = reason


class Properties(NamedTuple):
    """A packet's properties."""

    numbers: dict[int, int]
    #: The ones that go on to subscribers, still encoded.
    forwarded: bytes = b""


class Reader:
    """Reads the fields of one packet in turn. Each method raises ProtocolViolation if the field is not there."""

    def __init__(self, body: bytes) -> None:
        self._body, self._position = body, 0

    @property
    def has_more(self) -> bool:
        """Whether anything is left to read."""
        return self._position < len(self._body)

    def take(self, count: int) -> bytes:
        """Reads so many bytes."""
        start, self._position = self._position, self._position + count
        if self._position > len(self._body):
            raise ProtocolViolation
        return self._body[start : self._position]

    def rest(self) -> bytes:
        """Reads all that is left."""
        return self.take(len(self._body) - self._position)

    def number(self, width: int) -> int:
        """Reads a number of so many bytes."""
        return int.from_bytes(self.take(width))

    def binary(self) -> bytes:
        """Reads bytes that follow their length."""
        return self.take(self.number(2))

    def text(self) -> str:
        """Reads a string, which must be UTF-8 without a null character."""
        try:
            text = self.binary().decode()
        except UnicodeDecodeError:
            raise ProtocolViolation from None
        if "\0" in text:
            raise ProtocolViolation
        return text

    def properties(self) -> Properties:
        """Reads a list of properties."""
        if (length := read_length(self._body, self._position)) is None:
            raise ProtocolViolation
        size, self._position = length
        end, numbers, forwarded = self._position + size, dict[int, int](), bytearray()
        while self._position < end:
            start, name = self._position, self.number(1)
            if name in _NUMBER_WIDTHS:
                numbers[name] = self.number(_NUMBER_WIDTHS[name])
            elif name in _STRING_COUNTS:
                for _ in range(_STRING_COUNTS[name]):
                    self.binary()
            else:
                raise ProtocolViolation
            if name in _FORWARDED:
                forwarded += self._body[start : self._position]
        if self._position != end:
            raise ProtocolViolation
        return Properties(numbers, bytes(forwarded))


def read_length(data: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """Returns a length that is written in up to four bytes, and where it ends. Returns None if it is cut off."""
    length = 0
    for place, byte in enumerate(data[start : start + 4]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return length, start + place + 1
    if len(data) >= start + 4:
        raise ProtocolViolation
    return None


def packet(kind: Kind, *parts: bytes, flags: int = 0) -> bytes:
    """Returns a whole packet with those parts as its body."""
    return b"".join((bytes([kind << 4 | flags]), _length(sum(map(len, parts))), *parts))


def string(text: str) -> bytes:
    """Returns a string as a packet holds it."""
    encoded = text.encode()
    return struct.pack("!H", len(encoded)) + encoded


def property_list(numbers: dict[Property, int], encoded: bytes = b"") -> bytes:
    """Returns a list of properties: those numbers, and then others that are encoded already."""
    listed = b"".join(bytes([name]) + value.to_bytes(_NUMBER_WIDTHS[name]) for name, value in numbers.items())
    return _length(len(listed) + len(encoded)) + listed + encoded


def _length(length: int) -> bytes:
    written = bytearray()
    while length >= 0x80:
        written.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*written, length])
