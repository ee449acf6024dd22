"""Unwraps CloudEvents. In structured mode, JSON wraps the event as `data`. In binary mode, headers do that job."""

import base64
from collections.abc import Iterable, Mapping
from typing import Any

from daemon.contract.text import decode, parse_json

_ATTRIBUTES = "specversion", "id", "source", "type", "time"
#: An attribute that is cut to this length is still too long to be accepted, but takes little memory while it waits.
_LONGEST_ATTRIBUTE = 500


def unwrap(item: object) -> object:
    """Returns the event inside a CloudEvent, with the envelope's identity, and its type and time as defaults.

    Anything that is not a valid envelope is returned as it is.
    """
    if not isinstance(item, dict) or "specversion" not in item:
        return item
    try:
        data = _data(item)
    except (ValueError, TypeError):
        return item
    defaults = {"type": _event_type(item.get("type"))}
    if "time" in item:
        defaults["at"] = item["time"]
    identity = {key: item[key] for key in ("id", "source", "shop") if key in item}
    return defaults | data | identity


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
    """Returns the JSON object that an envelope holds. Raises ValueError or TypeError if it holds something else."""
    data = envelope.get("data")
    if data is None:
        data = decode(base64.b64decode(envelope["data_base64"])) if "data_base64" in envelope else {}
    if isinstance(data, str):
        data = parse_json(data)
    if not isinstance(data, dict):
        raise TypeError
    return data


def _event_type(name: object) -> object:
    """Returns the event type within a CloudEvent's, such as "order.created" for "com.acme.order.created.v1"."""
    if not isinstance(name, str):
        return name
    words = name.split(".")
    ends_with_version = words[-1].removeprefix("v").isdigit()
    return ".".join(words[-3:-1] if ends_with_version else words[-2:])
