"""CloudEvents in structured JSON, which wrap an event as their `data`."""

import base64
from typing import Any

from daemon.contract.text import decode, parse_json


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
