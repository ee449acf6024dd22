"""Makes JSON Schemas from the models. They give the form of a value; only the daemon knows if it makes sense.

A `ref_prefix` is the start of every `$ref`, and says where the finished document keeps its definitions.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from daemon.contract.config import DaemonSettings
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Alert, Promise, Receipt, Status
from daemon.contract.record import Record
from daemon.contract.requests import REQUESTS, CapacityAnswer, QuoteAnswer, Refusal, WhatIfAnswer
from daemon.contract.study import Study

Json = dict[str, Any]
DRAFT = "http://json-schema.org/draft-07/schema#"
#: pydantic leaves the bounds on a type with a validator under its own names, which JSON Schema does not know.
_BOUND_KEYWORDS = {"le": "maximum", "ge": "minimum"}


class _InputSchemaGenerator(GenerateJsonSchema):
    """A generator of schemas for what users write. It writes draft 7, which AsyncAPI builds on."""

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """Leaves a field's default out, since that is in seconds and users would read it in their own unit."""
        inner = self.generate_inner(schema["schema"])
        return {_BOUND_KEYWORDS.get(keyword, keyword): value for keyword, value in inner.items()}

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        """Adds "null" to the types of a field where it can, which is shorter than an `anyOf`."""
        inner = self.generate_inner(schema["schema"])
        if "type" not in inner or inner.keys() & {"enum", "const"}:
            return super().nullable_schema(schema)
        types = [inner["type"]] if isinstance(inner["type"], str) else inner["type"]
        return inner | {"type": [*types, "null"]}

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        """Writes a tuple as an array of fixed length, whose items are all like the first."""
        size = len(schema["items_schema"])
        return {
            "type": "array",
            "items": self.generate_inner(schema["items_schema"][0]),
            "minItems": size,
            "maxItems": size,
        }

    def field_title_should_be_set(self, schema: Any) -> bool:
        """Gives no field a title, which would only repeat its name."""
        return False


class _OutputSchemaGenerator(_InputSchemaGenerator):
    """A generator of schemas for what the daemon publishes."""

    def field_is_required(self, field: Any, total: bool) -> bool:
        """Requires every field that is always written, even if it has a default."""
        return not field.get("serialization_exclude_if")


def schemas(ref_prefix: str = "#/definitions/") -> dict[str, Json]:
    """Returns the schema of every event, message, request and file, by a name like "assembly-event" or "config"."""
    found = {}
    for kind, models in KINDS.items():
        found[f"{kind}-event"] = _tagged_union("type", models.events, ref_prefix)
        found[f"{kind}-plan"] = published(ref_prefix, models.plan)
        found[f"{kind}-dispatch"] = published(ref_prefix, models.dispatch)
    for model in (Receipt, Promise, Record, Alert, Status):
        found[model.__name__.lower()] = published(ref_prefix, model)
    found["request"] = _tagged_union("type", {str(name): model for name, model in REQUESTS.items()}, ref_prefix)
    found["response"] = published(ref_prefix, QuoteAnswer, WhatIfAnswer, CapacityAnswer, Refusal)
    found["config"] = _config_schema(ref_prefix)
    study, study_definitions = _root_and_definitions(ref_prefix, Study)
    found["capacity-model"] = _refusing_unknown_keys(study, study_definitions)
    return {name: {"$schema": DRAFT, "title": name, **schema} for name, schema in found.items()}


def alternatives(schema: Json) -> Json:
    """Returns one of `schemas` without its header and definitions, for a document that keeps those elsewhere."""
    return {key: schema[key] for key in ("oneOf", "anyOf") if key in schema}


def _generate(
    ref_prefix: str, generator: type[_InputSchemaGenerator], *models: type[BaseModel]
) -> tuple[list[Json], Json]:
    """Returns a reference to each model, and the definitions of those and of all the models within them."""
    wanted: list[tuple[type[BaseModel], JsonSchemaMode]] = [(model, "validation") for model in dict.fromkeys(models)]
    references, whole = models_json_schema(wanted, ref_template=ref_prefix + "{model}", schema_generator=generator)
    return [references[model, "validation"] for model in models], whole["$defs"]


def published(ref_prefix: str, *models: type[BaseModel]) -> Json:
    """Returns the schema of a payload that the daemon publishes as any one of those models."""
    references, definitions = _generate(ref_prefix, _OutputSchemaGenerator, *models)
    return {"anyOf": references, "definitions": definitions}


def _tagged_union(tag: str, models: Mapping[str, type[BaseModel]], ref_prefix: str) -> Json:
    """Returns the schema of an input whose field `tag` says which of the `models` it is."""
    references, definitions = _generate(ref_prefix, _InputSchemaGenerator, *models.values())
    for name, model in models.items():
        definitions[model.__name__]["properties"][tag] = {"const": name}
    return {"oneOf": references, "definitions": definitions}


def _config_schema(ref_prefix: str) -> Json:
    shop = _tagged_union("kind", {kind: models.settings for kind, models in KINDS.items()}, ref_prefix)
    root, definitions = _root_and_definitions(ref_prefix, DaemonSettings)
    definitions |= shop.pop("definitions")
    root["properties"]["shops"] = {"type": "object", "additionalProperties": shop}
    return _refusing_unknown_keys(root, definitions)


def _root_and_definitions(ref_prefix: str, model: type[BaseModel]) -> tuple[Json, Json]:
    _, definitions = _generate(ref_prefix, _InputSchemaGenerator, model)
    return definitions.pop(model.__name__), definitions


def _refusing_unknown_keys(root: Json, definitions: Json) -> Json:
    """Returns the schema of a file, in which no table may have an unknown key."""
    for table in (root, *definitions.values()):
        table["additionalProperties"] = False
    return {key: root[key] for key in ("type", "properties", "additionalProperties")} | {"definitions": definitions}
