"""What programs may count on in the replan that is imported, as lines of text that can be compared between versions.

A line that begins with + is something that it offers, which no later version may take away. A line that begins with -
is something that a program has to supply or put up with, which no later version may add to what was there.
Each line is the sign, a place, and a statement about that place, with tabs between them.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

from daemon.cli import app
from daemon.contract.asyncapi import asyncapi
from daemon.contract.config import parse_config
from daemon.contract.openapi import openapi
from daemon.contract.schemas import schemas
from daemon.web.app import Site
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache

PACKAGES = "solvers", "solvers.assembly", "solvers.capacity", "solvers.flow", "solvers.lines"
BOUNDS = "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength", "minItems", "maxItems"


def interface():
    return sorted({"\t".join(line) for part in (exports, commands, routes, payloads) for line in part()})


def breaks(released, present):
    """The lines in which the present interface falls short of a released one."""
    released, present = set(released), set(present)
    places = {line.split("\t")[1] for line in released}
    taken = [line for line in released - present if line.startswith("+")]
    added = [line for line in present - released if line.startswith("-") and line.split("\t")[1] in places]
    return sorted(taken + added)


def exports():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            place, value = f"{package.__name__}.{name}", getattr(package, name)
            yield "+", place, "is exported"
            if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
                yield from _parameters(place, value)
            if inspect.isclass(value):
                yield from _members(place, value)


def _members(place, kind):
    own = {name for base in kind.__mro__ if base.__module__.startswith("solvers") for name in vars(base)}
    own |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for name in (name for name in own if not name.startswith("_")):
        yield "+", place, f"has {name}"
        if inspect.isroutine(member := getattr(kind, name, None)) and not inspect.ismethoddescriptor(member):
            yield from _parameters(f"{place}.{name}", member)


def _parameters(place, function):
    yield "+", place, "can be called"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield "+", place, f"takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield "+", place, f"takes {parameter.name} in place {position}"
        if parameter.default is parameter.empty:
            yield "-", place, f"requires {parameter.name}"


def commands():
    main = typer.main.get_command(app)
    for name, command in {"": main, **main.commands}.items():
        place, position = f"replan {name}".strip(), 0
        yield "+", place, "is a command"
        for parameter in command.params:
            names = [*parameter.opts, *parameter.secondary_opts]
            if parameter.param_type_name == "argument":
                position += 1
                names = [f"argument {position}"]
            values = 0 if getattr(parameter, "is_flag", False) else parameter.nargs
            for count in (1, values) if values == -1 else (values,):  # any number of them includes one
                yield from (("+", place, f"takes {flag} with {count} values") for flag in names)
            if parameter.required:
                yield "-", place, f"requires {names[0]}"


def routes():
    health = Health()
    metrics, document = Metrics(health, Path("none")), openapi()
    config = parse_config('[shops.works]\nkind = "assembly"\nmachines = { saw = {} }')
    site = Site(config, health, metrics, PlanCache(), print)
    for route in inspect.getclosurevars(site.app).nonlocals["app"].routes:
        if not Path(route.path).suffix or route.path.startswith("/api"):
            yield from (("+", f"{method} {route.path}", "is served") for method in route.methods)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            place = f"{method.upper()} {path}"
            yield "+", place, "is described"
            for parameter in operation["parameters"]:
                yield "+", place, f"takes {parameter['name']}"
                if parameter.get("required"):
                    yield "-", place, f"requires {parameter['name']}"
            schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
            definitions = {name: own for name, own in document["components"]["schemas"].items() if name[0].isupper()}
            yield from _schema(f"{place} response", schema, definitions, is_input=False)
    for family in metrics.registry.collect():
        if family.name.startswith("replan"):
            yield "+", family.name, f"is a {family.type}"
    for channel in asyncapi()["channels"].values():
        yield "+", channel["address"], "is a topic"


def payloads():
    for name, schema in schemas().items():
        is_input = name in ("config", "capacity-model", "request") or name.endswith("-event")
        yield from _schema(name, schema, schema["definitions"], is_input)


def _schema(place, schema, definitions, is_input, within=()):
    """An input may take more kinds of value than before, and an output may give fewer."""
    if "$ref" in schema:  # it is not followed into itself, or into a payload that has lines of its own
        name = schema["$ref"].rpartition("/")[2]
        schema, within = {} if name in within else definitions.get(name, {}), (*within, name)
    properties, allowed, demanded = schema.get("properties", {}), "+" if is_input else "-", "-" if is_input else "+"
    tags = [own["const"] for key, own in properties.items() if key in ("type", "kind") and "const" in own]
    place += f"({tags[0]})" if tags else ""
    yield "+", place, "exists"
    kinds = schema.get("type", [])
    for kind in [kinds] if isinstance(kinds, str) else kinds:
        yield allowed, place, f"may be {kind}"
    for value in schema.get("enum", []):
        yield allowed, place, f"may be {value!r}"
    for bound in BOUNDS if is_input else ():
        if bound in schema:
            yield "-", place, f"has {bound} {schema[bound]}"
    for name in schema.get("required", []):
        yield demanded, place, f"always has {name}"
    parts = [(f"{place}.{name}", own) for name, own in properties.items()]
    parts += [(place, own) for own in (*schema.get("anyOf", []), *schema.get("oneOf", []))]
    parts += [(f"{place}[]", schema[key]) for key in ("items", "additionalProperties") if type(schema.get(key)) is dict]
    for name, part in parts:
        yield from _schema(name, part, definitions, is_input, within)
