"""Words the faults in what users write, so that each names the place, the value and the remedy."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

#: A place is the keys and list indices that lead to a value.
Place = Sequence[str | int]
#: A key like this is written in a place without quotes.
_BARE_KEY = re.compile(r"[-\w]{1,80}")
#: A value is cut to this many characters in a message.
_MAX_SHOWN_LENGTH = 80
#: A suggestion compares this many characters of a name, and needs this similarity from 0 to 1.
_MAX_COMPARED_LENGTH = 200
_MIN_SIMILARITY = 0.7
#: Without a suggestion, up to this many of the known names are listed.
_MAX_LISTED_NAMES = 24


class Rejection(Exception):
    """The reason why an event or request is refused. It is raised, and also passed around as a value."""

    def __init__(self, code: str, message: str) -> None:
        """Takes the `code` and `message` of the error that the sender will get."""
        super().__init__(message)
        self.code = code
        self.message = message
        #: The start of the message, if this stands for one that could not be read.
        self.text = ""


def show(value: object) -> str:
    """Returns a user's value as JSON for a message, cut short if it is long."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _MAX_SHOWN_LENGTH else text[: _MAX_SHOWN_LENGTH - 3] + "..."


def format_place(place: Place) -> str:
    """Returns a place as a user would write it, like `operations[2].machine` or `shops."hall 1".kind`."""
    text = ""
    for part in place:
        if isinstance(part, int):
            text += f"[{part}]"
        elif part != "[key]":  # pydantic adds that where the fault is in a key rather than its value
            text += f".{part if _BARE_KEY.fullmatch(part) else show(part)}"
    return text.removeprefix(".")


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns the remedy for an unknown name: a known one that is like it or part of it, or else a list of them."""
    names = {name.casefold(): name for name in known}
    if not names:
        return "there are none"
    matches = difflib.get_close_matches(word[:_MAX_COMPARED_LENGTH].casefold(), names, n=1, cutoff=_MIN_SIMILARITY)
    if not matches:
        parts = re.split(r"[\W_]+", word.casefold())
        matches = [name for name in names if name in parts]
    if matches:
        return f"did you mean {show(names[matches[0]])}?"
    listed = sorted(names.values())[:_MAX_LISTED_NAMES]
    if len(names) > _MAX_LISTED_NAMES:
        listed.append("...")
    return "use one of " + ", ".join(listed)


#: These replace pydantic's messages for a value of the wrong type, by the type of its error.
_WRONG_TYPE_MESSAGES = {
    "string_type": "{value} is not text; put it in quotes",
    "list_type": "{value} is not a list; write it as [...]",
    "tuple_type": "{value} is not a list; write it as [...]",
    "dict_type": "{value} has no keys; write it as {{...}}",
    "model_type": "{value} has no keys; write it as {{...}}",
    "bool_parsing": "{value} is neither true nor false; write one of those",
    "bool_type": "{value} is neither true nor false; write one of those",
}


def describe(error: ValidationError, model: type[BaseModel], within: Place = (), most: int | None = None) -> list[str]:
    """Returns a line for each of the first `most` faults that pydantic found in a `model`, as "place: text".

    `within` is the place of the model itself, which goes before the place of each fault.
    """
    lines = []
    for fault in error.errors(include_url=False)[:most]:
        text = _fault_text(fault, model)
        place = format_place((*within, *fault["loc"]))
        lines.append(f"{place}: {text}" if place else text)
    return lines


def _fault_text(fault: ErrorDetails, model: type[BaseModel]) -> str:
    place = fault["loc"]
    kind = fault["type"]
    if kind == "missing":
        description = _field_description(model, place)
        return f"missing; add it ({description})" if description else "missing; add it"
    if kind == "value_error":
        return str(fault["ctx"]["error"])
    if kind == "too_short" and not fault["input"]:
        return "is empty; give at least one"
    if kind in _WRONG_TYPE_MESSAGES:
        text = _WRONG_TYPE_MESSAGES[kind].format(value=show(fault["input"]))
        # The innermost field on the way that has a description shows what is wanted.
        descriptions = (_field_description(model, place[:length]) for length in range(len(place), 0, -1))
        description = next(filter(None, descriptions), None)
        return f"{text} ({description})" if description else text
    return f"{show(fault['input'])} will not do; {fault['msg'].replace('Input should', 'it must')}"


def unknown_keys(model: type[BaseModel], raw: object, within: Place = ()) -> Iterator[str]:
    """Yields a line, with a suggestion, for every key of `raw` at any depth that the model has no field for."""
    if not isinstance(raw, Mapping):
        return
    fields = _fields(model)
    for key, value in raw.items():
        if key not in fields:
            tables = [name for name, nested in fields.items() if nested and key in _fields(nested.model)]
            remedy = f"it belongs under `{tables[0]}`" if len(tables) == 1 else suggest(key, fields)
            yield f"{format_place((*within, key))}: unknown key; {remedy}"
            continue
        nested = fields[key]
        if nested is None:
            continue
        if nested.collection is None:
            yield from unknown_keys(nested.model, value, (*within, key))
        elif nested.collection is dict and isinstance(value, Mapping):
            for name, member in value.items():
                yield from unknown_keys(nested.model, member, (*within, key, name))
        elif isinstance(value, list):
            for index, member in enumerate(value):
                yield from unknown_keys(nested.model, member, (*within, key, index))


class _Nested(NamedTuple):
    """The model that a field holds."""

    model: type[BaseModel]
    #: This is `list` or `dict` if the field holds a collection of them.
    collection: type | None


@cache
def _fields(model: type[BaseModel]) -> dict[str, _Nested | None]:
    """Returns each key of a model as users write it, with the model that it holds, if any."""
    return {field.alias or name: _nested_model(field.annotation) for name, field in model.model_fields.items()}


def _nested_model(annotation: Any, collection: type | None = None) -> _Nested | None:
    """Returns the first model within a type annotation, and the innermost list or dict around it."""
    origin = get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return _Nested(annotation, collection)
    if origin in (list, dict):
        collection = origin
    return next(filter(None, (_nested_model(part, collection) for part in get_args(annotation))), None)


def _field_description(model: type[BaseModel], place: Place) -> str | None:
    """Returns the `description` of the field at that place within a model, if there is such a field and it has one."""
    for part in place[:-1]:
        nested = _fields(model).get(str(part))
        if nested:
            model = nested.model
    field = model.model_fields.get(str(place[-1]))
    return field.description if field else None
