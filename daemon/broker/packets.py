"""Reads and writes MQTT's packets, as far as a broker has to."""

import struct
from enum import IntEnum
from typing import NamedTuple


class PacketType(IntEnum):
    """The types of MQTT packet, as the first four bits of a packet give them."""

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
#: These reach a subscriber as they were sent: the payload format, content type, response topic, correlation data and
#: user properties.
_FORWARDED = {0x01, 0x03, 0x08, 0x09, 0x26}


class ProtocolViolation(Exception):
    """A client has sent what MQTT does not allow, so its connection ends with that reason."""

    def __init__(self, reason: Reason = Reason.MALFORMED_PACKET) -> None:
        """Takes the reason code that an MQTT 5 client is sent."""
        super().__init__(reason.name)
        self.reason = reason


class Properties(NamedTuple):
    """The MQTT 5 properties of one packet."""

    #: The value of each property that is a number, by its identifier.
    numbers: dict[int, int]
    #: The properties that go on to subscribers, still encoded.
    forwarded: bytes = b""


class ConnectFlags(NamedTuple):
    """The flags of a CONNECT packet that this broker acts on."""

    #: Whether the client wants a new session, even if the broker has one for it.
    clean: bool
    has_will: bool
    will_qos: int
    will_retain: bool

    @classmethod
    def decode(cls, bits: int) -> "ConnectFlags":
        """Returns the flags that the packet's byte of flags holds."""
        return cls(
            clean=bool(bits & 0b10),
            has_will=bool(bits & 0b100),
            will_qos=(bits >> 3) & 0b11,
            will_retain=bool(bits & 0b10_0000),
        )


class SubscribeOptions(NamedTuple):
    """The options that a SUBSCRIBE packet asks for with one filter. MQTT 3.1.1 has only the QoS."""

    qos: int
    no_local: bool
    retain_as_published: bool
    #: When retained messages are sent: 0 for always, 1 for a new subscription only, and 2 for never.
    retain_handling: int

    @classmethod
    def decode(cls, bits: int) -> "SubscribeOptions":
        """Returns the options that the byte after a filter holds."""
        return cls(
            qos=bits & 0b11,
            no_local=bool(bits & 0b100),
            retain_as_published=bool(bits & 0b1000),
            retain_handling=(bits >> 4) & 0b11,
        )

    def wants_retained(self, is_new: bool) -> bool:
        """Returns whether retained messages are to be sent. `is_new` says that the session did not have the filter."""
        return self.retain_handling == 0 or (self.retain_handling == 1 and is_new)


class PacketReader:
    """Reads the fields of one packet in turn. Each method raises ProtocolViolation if the field is not there."""

    def __init__(self, body: bytes) -> None:
        """Takes the bytes that follow the packet's type and length."""
        self._body = body
        self._position = 0

    @property
    def has_more(self) -> bool:
        """Returns whether anything is left to read."""
        return self._position < len(self._body)

    def take(self, count: int) -> bytes:
        """Reads `count` bytes."""
        start = self._position
        self._position += count
        if self._position > len(self._body):
            raise ProtocolViolation
        return self._body[start : self._position]

    def rest(self) -> bytes:
        """Reads all that is left."""
        return self.take(len(self._body) - self._position)

    def number(self, width: int) -> int:
        """Reads an unsigned, big-endian number of `width` bytes."""
        return int.from_bytes(self.take(width))

    def binary(self) -> bytes:
        """Reads a length of two bytes, and returns as many of the bytes that follow."""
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
        """Reads a list of MQTT 5 properties. One that this broker does not know is a violation."""
        header = read_length(self._body, self._position)
        if header is None:
            raise ProtocolViolation
        size, self._position = header
        end = self._position + size
        numbers: dict[int, int] = {}
        forwarded = bytearray()
        while self._position < end:
            start = self._position
            name = self.number(1)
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
    """Returns the length that is written from `start` on and the position after it, or None if it is cut off.

    Each byte holds seven bits, the lowest first, and has its top bit set if another follows. Raises ProtocolViolation
    if that goes on for more than four bytes.
    """
    length = 0
    for place, byte in enumerate(data[start : start + 4]):
        length |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            return length, start + place + 1
    if len(data) >= start + 4:
        raise ProtocolViolation
    return None


def decode_publish_flags(bits: int) -> tuple[int, bool]:
    """Returns the QoS in the flags of a PUBLISH packet, and whether the message is to be retained."""
    return (bits >> 1) & 0b11, bool(bits & 1)


def encode_publish_flags(qos: int, retain: bool, is_repeat: bool) -> int:
    """Returns the flags of a PUBLISH packet. `is_repeat` marks a message that the client may have had before."""
    return is_repeat << 3 | qos << 1 | retain


def packet(kind: PacketType, *parts: bytes, flags: int = 0) -> bytes:
    """Returns a whole packet with those parts as its body."""
    first_byte = bytes([kind << 4 | flags])
    body_length = sum(map(len, parts))
    return b"".join((first_byte, _encode_length(body_length), *parts))


def encode_string(text: str) -> bytes:
    """Returns a string as a packet holds it: in UTF-8, after two bytes of length."""
    encoded = text.encode()
    return struct.pack("!H", len(encoded)) + encoded


def encode_properties(numbers: dict[Property, int], encoded: bytes = b"") -> bytes:
    """Returns a list of properties: those numbers, and then others that are encoded already."""
    listed = b"".join(bytes([name]) + value.to_bytes(_NUMBER_WIDTHS[name]) for name, value in numbers.items())
    return _encode_length(len(listed) + len(encoded)) + listed + encoded


def _encode_length(length: int) -> bytes:
    """Returns a length in the form that `read_length` reads."""
    written = bytearray()
    while length >= 0x80:
        written.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*written, length])
