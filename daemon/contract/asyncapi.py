"""Describes the MQTT interface as an AsyncAPI 3 document."""

from importlib.metadata import version
from typing import NamedTuple

from daemon.contract.kinds import KINDS
from daemon.contract.schemas import Json, alternatives, schemas
from daemon.contract.topics import RETAINED, STATUS

_REF_PREFIX = "#/components/schemas/"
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
    #: The name of its payload's schema, in which * stands for each kind of shop.
    schema: str
    description: str
    inbound: bool = False

    @property
    def schema_names(self) -> list[str]:
        """The names of all the schemas that its payload may have."""
        return list(dict.fromkeys(self.schema.replace("*", kind) for kind in KINDS))


_TOPICS = {
    "events": _Topic(
        "{shop}/events", "*-event", "An event or an array of them, here or on any topic below", inbound=True
    ),
    "receipts": _Topic("{shop}/receipts", "receipt", "The fate of each event"),
    "plan": _Topic("{shop}/plan", "*-plan", "The plan in force"),
    "dispatch": _Topic("{shop}/dispatch/{machine}", "*-dispatch", "Its next work. Empty once the machine is gone"),
    "promises": _Topic("{shop}/promises/{order}", "promise", "The order's promise. Empty once it is forgotten"),
    "record": _Topic("{shop}/record", "record", "How promises have been kept, and what the shop has learned"),
    "alerts": _Topic("{shop}/alerts", "alert", "What a planner or operator must hear"),
    "requests": _Topic(
        "{shop}/requests", "request", "A question that changes nothing, or an array of them", inbound=True
    ),
    "responses": _Topic("{shop}/responses/{id}", "response", "The answer to a request"),
    "status": _Topic(STATUS + "/{name}", "status", "Whether the daemon is online"),
}


def asyncapi() -> Json:
    """Returns the AsyncAPI document, in which the daemon receives the inbound topics and sends the others."""
    payloads = schemas(_REF_PREFIX)
    messages: Json = {}
    definitions: Json = {}
    for topic in _TOPICS.values():
        for name in topic.schema_names:
            definitions |= payloads[name]["definitions"]
            definitions[name] = alternatives(payloads[name])
            messages[name] = _message(name, topic)
    operations = {channel: _operation(channel, topic) for channel, topic in _TOPICS.items()}
    operations["requests"]["reply"] = {"channel": {"$ref": "#/channels/responses"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "replan", "version": version("replan"), "description": "As the daemon sees it."},
        "defaultContentType": "application/json",
        "servers": {
            name: {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": number}
            for name, number in (("default", "3.1.1"), ("mqtt5", "5"))
        },
        "channels": {channel: _channel(topic) for channel, topic in _TOPICS.items()},
        "operations": operations,
        "components": {"messages": messages, "schemas": definitions},
    }


def _message(schema_name: str, topic: _Topic) -> Json:
    """Returns the message with that schema. On an inbound topic, it may also be an array of such."""
    one = {"$ref": _REF_PREFIX + schema_name}
    return {"payload": {"oneOf": [one, {"type": "array", "items": one}]} if topic.inbound else one}


def _channel(topic: _Topic) -> Json:
    address = "{prefix}/" + topic.address
    return {
        "address": address,
        "description": topic.description,
        "parameters": {name: parameter for name, parameter in _PARAMETERS.items() if f"{{{name}}}" in address},
        "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in topic.schema_names},
    }


def _operation(channel: str, topic: _Topic) -> Json:
    return {
        "action": "receive" if topic.inbound else "send",
        "channel": {"$ref": f"#/channels/{channel}"},
        "bindings": {"mqtt": {"qos": 1, "retain": channel in {*RETAINED, "status"}}},
    }
