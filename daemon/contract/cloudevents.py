"""CloudEvents. In structured mode, JSON wraps the event as `data`. In binary mode, its headers do that job."""

import base64
from collections.abc import Iterable, Mapping
from typing import Any

from daemon.contract.text import decode, parse_json

_ATTRIBUTES = "specversion", "id", "source", "type", "time"
#: One that is cut to this length is still too long to be accepted, and takes no room while its message waits.
_LONGEST_ATTRIBUTE = 500


def unwrap(item: object) -> object:
    """The event inside, with the envelope's identity. Anything that is no sound envelope is returned as it is."""
    if not isinstance(item, dict) or "specversion" not in item:
        return item
    try:
        data = _data(item)
    except (ValueError, TypeError):
        return item
    event = {"type": _own_type(item.get("type")), **({"at": item["time"]} if "time" in item else {}), **data}
    return event | {key: item[key] for key in ("id", "source", "shop") if key in item}


def binary_attributes(headers: Iterable[tuple[str, str]]) -> dict[str, str] | None:
    """Returns the attributes that replan reads, if those headers or user properties are a CloudEvent's."""
    attributes = {name: value[:_LONGEST_ATTRIBUTE] for name, value in headers if name in _ATTRIBUTES}
    return attributes if "specversion" in attributes else None


def with_attributes(items: list[object], attributes: Mapping[str, str]) -> list[object]:
    """Returns the events in the body of a binary-mode CloudEvent, with what they leave out taken from its attributes.

    Where the body is an array, each event's id is the CloudEvent's followed by the event's place.
    """
    events = list(items)
    for place, item in enumerate(items):
        if isinstance(item, dict) and item.get("id") is None:
            envelope = {**attributes, "data": item}
            if len(items) > 1 and "id" in attributes:
                envelope["id"] = f"{attributes['id']}/{place + 1}"
            events[place] = unwrap(envelope)
    return events


def _data(envelope: dict[str, Any]) -> dict[str, Any]:
    data = envelope.get("data")
    if data is None:
        data = decode(base64.b64decode(envelope["data_base64"])) if "data_base64" in envelope else {}
    if not isinstance(data := parse_json(data) if isinstance(data, str) else data, dict):
        raise TypeError
    return data


def _own_type(name: object) -> object:
    """Senders put their domain before a type, and some a version after it: com.acme.order.created.v1."""
    if not isinstance(name, str):
        return name
    words = name.split(".")
    return ".".join(words[-3:-1] if words[-1].removeprefix("v").isdigit() else words[-2:])
