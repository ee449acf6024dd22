"""JSON Schemas, made from the models. They say what a value may look like; only the daemon knows if it makes sense."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from daemon.contract.config import Tables
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Alert, Promise, Receipt, Status
from daemon.contract.record import Record
from daemon.contract.requests import REQUESTS, CapacityAnswer, QuoteAnswer, Refusal, WhatIfAnswer
from daemon.contract.study import Study

Json = dict[str, Any]
DRAFT = "http://json-schema.org/draft-07/schema#"


class _Generator(GenerateJsonSchema):
    """Draft 7, which AsyncAPI builds on."""

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """A model's defaults are in seconds, which users would read in their own unit."""
        return {
            {"le": "maximum", "ge": "minimum"}.get(k, k): v for k, v in self.generate_inner(schema["schema"]).items()
        }

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        inner = self.generate_inner(schema["schema"])
        if "type" not in inner or inner.keys() & {"enum", "const"}:
            return super().nullable_schema(schema)
        return inner | {"type": [*([inner["type"]] if isinstance(inner["type"], str) else inner["type"]), "null"]}

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        size = len(schema["items_schema"])
        return {
            "type": "array",
            "items": self.generate_inner(schema["items_schema"][0]),
            "minItems": size,
            "maxItems": size,
        }

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


class _Published(_Generator):
    def field_is_required(self, field: Any, total: bool) -> bool:
        return not field.get("serialization_exclude_if")


def schemas(home: str = "#/definitions/") -> dict[str, Json]:
    found = {}
    for kind, models in KINDS.items():
        event = _tagged("type", models.events, home)
        found[f"{kind}-event"] = event
        found[f"{kind}-plan"], found[f"{kind}-dispatch"] = (
            published(home, models.plan),
            published(home, models.dispatch),
        )
    for model in (Receipt, Promise, Record, Alert, Status):
        found[model.__name__.lower()] = published(home, model)
    found["request"] = _tagged("type", {str(name): model for name, model in REQUESTS.items()}, home)
    found["response"] = published(home, QuoteAnswer, WhatIfAnswer, CapacityAnswer, Refusal)
    found["config"], found["capacity-model"] = _config(home), _closed(*_root(home, Study))
    return {name: {"$schema": DRAFT, "title": name, **schema} for name, schema in found.items()}


def _generate(home: str, generator: type[_Generator], *models: type[BaseModel]) -> tuple[list[Json], Json]:
    wanted = [(model, "validation") for model in dict.fromkeys(models)]
    links, whole = models_json_schema(wanted, ref_template=home + "{model}", schema_generator=generator)  # type: ignore[arg-type]
    return [links[model, "validation"] for model in models], whole["$defs"]


def published(home: str, *models: type[BaseModel]) -> Json:
    links, definitions = _generate(home, _Published, *models)
    return {"anyOf": links, "definitions": definitions}


def _tagged(tag: str, models: Mapping[str, type[BaseModel]], home: str) -> Json:
    links, definitions = _generate(home, _Generator, *models.values())
    for name, model in models.items():
        definitions[model.__name__]["properties"][tag] = {"const": name}
    return {"oneOf": links, "definitions": definitions}


def _config(home: str) -> Json:
    shop = _tagged("kind", {kind: models.settings for kind, models in KINDS.items()}, home)
    root, definitions = _root(home, Tables)
    definitions |= shop.pop("definitions")
    root["properties"]["shops"] = {"type": "object", "additionalProperties": shop}
    return _closed(root, definitions)


def _root(home: str, model: type[BaseModel]) -> tuple[Json, Json]:
    _, definitions = _generate(home, _Generator, model)
    return definitions.pop(model.__name__), definitions


def _closed(root: Json, definitions: Json) -> Json:
    """For a file, in which unknown keys are refused."""
    for table in (root, *definitions.values()):
        table["additionalProperties"] = False
    return {key: root[key] for key in ("type", "properties", "additionalProperties")} | {"definitions": definitions}
