"""The MQTT interface as an AsyncAPI 3 document."""

from importlib.metadata import version
from typing import NamedTuple

from daemon.contract.kinds import KINDS
from daemon.contract.schemas import Json, schemas
from daemon.contract.topics import RETAINED, STATUS

_PARAMETERS = {
    "prefix": {"description": "mqtt.prefix, which may have several levels", "default": "replan"},
    "shop": {"description": "The shop's name, percent-encoded"},
    "machine": {"description": "A machine, group or line, percent-encoded"},
    "order": {"description": "The order's id, percent-encoded"},
    "id": {"description": "The request's id, percent-encoded"},
    "name": {"description": "The daemon's name, percent-encoded"},
}


class _Topic(NamedTuple):
    address: str
    #: Of its schema, where * stands for each kind of shop.
    message: str
    description: str
    inbound: bool = False


_TOPICS = {
    "events": _Topic("{shop}/events", "*-event", "An event or an array of them, here or on any topic below", True),
    "receipts": _Topic("{shop}/receipts", "receipt", "The fate of each event"),
    "plan": _Topic("{shop}/plan", "*-plan", "The plan in force"),
    "dispatch": _Topic("{shop}/dispatch/{machine}", "*-dispatch", "Its next work. Empty once the machine is gone"),
    "promises": _Topic("{shop}/promises/{order}", "promise", "The order's promise. Empty once it is forgotten"),
    "record": _Topic("{shop}/record", "record", "How promises have been kept, and what the shop has learned"),
    "alerts": _Topic("{shop}/alerts", "alert", "What a planner or operator must hear"),
    "requests": _Topic("{shop}/requests", "request", "A question that changes nothing, or an array of them", True),
    "responses": _Topic("{shop}/responses/{id}", "response", "The answer to a request"),
    "status": _Topic(STATUS + "/{name}", "status", "Whether the daemon is online"),
}


def asyncapi() -> Json:
    channels, operations, messages, definitions = (dict[str, Json]() for _ in range(4))
    payloads = schemas(home="#/components/schemas/")
    for channel, topic in _TOPICS.items():
        names = list(dict.fromkeys(topic.message.replace("*", kind) for kind in KINDS))
        for name in names:
            definitions |= payloads[name]["definitions"]
            definitions[name] = {key: payloads[name][key] for key in ("oneOf", "anyOf") if key in payloads[name]}
            one = {"$ref": f"#/components/schemas/{name}"}
            messages[name] = {"payload": {"oneOf": [one, {"type": "array", "items": one}]} if topic.inbound else one}
        address = "{prefix}/" + topic.address
        channels[channel] = {
            "address": address,
            "description": topic.description,
            "parameters": {name: about for name, about in _PARAMETERS.items() if f"{{{name}}}" in address},
            "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
        }
        operations[channel] = {
            "action": "receive" if topic.inbound else "send",
            "channel": {"$ref": f"#/channels/{channel}"},
            "bindings": {"mqtt": {"qos": 1, "retain": channel in {*RETAINED, "status"}}},
        }
    operations["requests"]["reply"] = {"channel": {"$ref": "#/channels/responses"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "replan", "version": version("replan"), "description": "As the daemon sees it."},
        "defaultContentType": "application/json",
        "servers": {
            name: {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": number}
            for name, number in (("default", "3.1.1"), ("mqtt5", "5"))
        },
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": definitions},
    }
