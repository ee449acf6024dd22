"""Describes the HTTP API as an OpenAPI 3.1 document."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import NamedTuple

from daemon.contract import api
from daemon.contract.kinds import KINDS
from daemon.contract.requests import REQUESTS
from daemon.contract.schemas import Json, alternatives, published, schemas

_REF_PREFIX = "#/components/schemas/"
_MODELS = api.Overview, api.Floor, api.Moves, api.Structure, api.FeedItem, api.Reloaded, api.Failure
_QUERIES: dict[str, Json] = {
    "brief": {"schema": {"type": "boolean"}, "description": "Leave `operations` and `production` empty"},
    "machine": {"schema": {"type": "string"}, "required": True, "description": "A machine, group or line"},
    "order": {"schema": {"type": "string"}, "required": True},
    "from": {"schema": {"type": "string"}, "description": "ISO 8601; now if left out"},
    "until": {"schema": {"type": "string"}, "description": "ISO 8601; a week later if left out, ten years at most"},
    "demand": {"schema": {"type": "number"}, "description": "A factor on the rate of orders, from 0.01 to 100"},
}
_FAILURES = {
    "400": "The Host header is not known, or a parameter or the body cannot be read",
    "401": "The token is missing or wrong",
    "404": "There is no such shop, plan, machine or order",
    "500": "A fault in replan",
    "503": "The daemon is starting, is too busy, or cannot write its store",
}


class _Route(NamedTuple):
    summary: str
    #: The schema of the response. In it, * stands for each kind of shop, [] for an array, and [?] for one or an array.
    gives: str
    #: The names of its query parameters.
    queries: tuple[str, ...] = ()
    #: The schema of the request's body, written like `gives`, if it has a body.
    takes: str | None = None


_ROUTES: Mapping[str, Mapping[str, _Route]] = {
    "/api/status": {"get": _Route("The daemon and its shops. Poll this, and watch each `revision`", "Overview")},
    "/api/shops": {"get": _Route("The shops", "ShopSummary[]")},
    "/api/shops/{shop}/plan": {"get": _Route("The plan in force", "*-plan", ("brief",))},
    "/api/shops/{shop}/promises": {"get": _Route("The open promises, then those that closed lately", "promise[]")},
    "/api/shops/{shop}/dispatch": {"get": _Route("A machine's next work", "*-dispatch", ("machine",))},
    "/api/shops/{shop}/record": {"get": _Route("How promises have been kept", "record")},
    "/api/shops/{shop}/floor": {"get": _Route("Machines, products and working time", "Floor", ("from", "until"))},
    "/api/shops/{shop}/moves": {"get": _Route("What an assembly shop's last replan moved", "Moves")},
    "/api/shops/{shop}/structure": {"get": _Route("An assembly order and its critical path", "Structure", ("order",))},
    "/api/shops/{shop}/capacity": {"get": _Route("What more machines would do", "response", ("demand",))},
    "/api/shops/{shop}/events": {
        "get": _Route("The latest events, rejections and alerts, newest first", "FeedItem[]"),
        "post": _Route("Send an event or an array of them, and get their receipts", "receipt[?]", takes="*-event[?]"),
    },
    "/api/shops/{shop}/requests": {"post": _Route("Ask a question that changes nothing", "response", takes="request")},
    "/api/reload": {"post": _Route("Read the config again", "Reloaded")},
}


def openapi() -> Json:
    """Returns the OpenAPI document, with every route under /api and the schemas of their payloads."""
    definitions = published(_REF_PREFIX, *_MODELS)["definitions"]
    for name, schema in schemas(_REF_PREFIX).items():
        if name not in ("config", "capacity-model", "status", "alert"):
            definitions |= schema["definitions"]
            definitions[name] = alternatives(schema)
    for model in REQUESTS.values():
        definitions[model.__name__]["required"].remove("id")  # the response needs no topic to find its way
    paths = {
        path: {verb: _operation(path, verb, route) for verb, route in routes.items()}
        for path, routes in _ROUTES.items()
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "replan", "version": version("replan")},
        "paths": paths,
        "components": {"schemas": definitions, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def _operation(path: str, verb: str, route: _Route) -> Json:
    security: list[Json] = [{"token": []}]
    if verb == "get":
        security.append({})  # a reader may need no token
    parameters = [{"name": name, "in": "query", **_QUERIES[name]} for name in route.queries]
    if "{shop}" in path:
        parameters.insert(0, {"name": "shop", "in": "path", "required": True, "schema": {"type": "string"}})
    operation: Json = {
        "operationId": f"{verb}_{path.rpartition('/')[2]}",
        "summary": route.summary,
        "security": security,
        "parameters": parameters,
    }
    if route.takes:
        operation["requestBody"] = {"required": True, **_content(route.takes)}
    operation["responses"] = _responses(verb, route)
    return operation


def _responses(verb: str, route: _Route) -> Json:
    responses = {"200": {"description": "Done", **_content(route.gives)}}
    responses |= {status: {"description": meaning, **_content("Failure")} for status, meaning in _FAILURES.items()}
    if route.takes:
        responses["413"] = {"description": "The body is over limits.payload_size", **_content("Failure")}
        responses["422"] = {"description": "The request, or every event, was refused", **_content(route.gives)}
    elif verb == "post":  # the only post without a body is a reload
        meaning = "The config has a fault, so the old one stays in force"
        responses["409"] = {"description": meaning, **_content("Failure")}
    return responses


def _content(spec: str) -> Json:
    """Returns the `content` of a request or response, from a schema that is written like `_Route.gives`."""
    pattern = spec.partition("[")[0]
    names = dict.fromkeys(pattern.replace("*", kind) for kind in KINDS)
    references = [{"$ref": _REF_PREFIX + name} for name in names]
    schema: Json = {"anyOf": references} if len(references) > 1 else references[0]
    array = {"type": "array", "items": schema}
    if spec.endswith("[]"):
        schema = array
    elif spec.endswith("[?]"):
        schema = {"oneOf": [schema, array]}
    return {"content": {"application/json": {"schema": schema}}}
