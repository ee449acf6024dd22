"""Errors that name the place, the value and the mend."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

Place = Sequence[str | int]
_BARE_KEY = re.compile(r"[-\w]{1,80}")


class Rejection(Exception):
    """Why an event cannot be taken."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code, self.message = code, message
        #: Where it stands for a message that could not be read, the start of that.
        self.text = ""


def show(value: object) -> str:
    """A user's value, quoted and cut short."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else text[:77] + "..."


def spell(place: Place) -> str:
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{part if _BARE_KEY.fullmatch(part) else show(part)}"
        for part in place
        if part != "[key]"
    )
    return "".join(parts).removeprefix(".")


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for a name that is not known."""
    names = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(word[:200].casefold(), names, n=1, cutoff=0.7):
        return f"did you mean {show(names[close[0]])}?"
    if within := [name for name in names if name in re.split(r"[\W_]+", word.casefold())]:
        return f"did you mean {show(names[within[0]])}?"
    if not names:
        return "there are none"
    listed = sorted(names.values())
    return "use one of " + ", ".join(listed[:24]) + (", ..." if len(listed) > 24 else "")


_PLAIN = {
    "string_type": "{value} is not text; put it in quotes",
    "list_type": "{value} is not a list; write it as [...]",
    "tuple_type": "{value} is not a list; write it as [...]",
    "dict_type": "{value} has no keys; write it as {{...}}",
    "model_type": "{value} has no keys; write it as {{...}}",
    "bool_parsing": "{value} is neither true nor false; write one of those",
    "bool_type": "{value} is neither true nor false; write one of those",
}


def describe(error: ValidationError, model: type[BaseModel], within: Place = (), most: int | None = None) -> list[str]:
    faults = []
    for fault in error.errors(include_url=False)[:most]:
        place, kind = fault["loc"], fault["type"]
        if kind == "missing":
            meaning = _meaning(model, place)
            text = "missing; add it" + (f" ({meaning})" if meaning else "")
        elif kind == "value_error":
            text = str(fault["ctx"]["error"])
        elif kind == "too_short" and not fault["input"]:
            text = "is empty; give at least one"
        elif kind in _PLAIN:
            text = _PLAIN[kind].format(value=show(fault["input"]))
            named = place[: max((n + 1 for n, part in enumerate(place) if _meaning(model, place[: n + 1])), default=0)]
            text += f" ({_meaning(model, named)})" if named else ""
        else:
            text = f"{show(fault['input'])} will not do; {fault['msg'].replace('Input should', 'it must')}"
        faults.append(f"{where}: {text}" if (where := spell((*within, *place))) else text)
    return faults


def unknown_keys(model: type[BaseModel], raw: object, within: Place = ()) -> Iterator[str]:
    """Every key, at any depth, that the model has no field for."""
    if not isinstance(raw, Mapping):
        return
    fields = _fields(model)
    for key, value in raw.items():
        if key not in fields:
            tables = [name for name, inner in fields.items() if inner and key in _fields(inner[0])]
            mend = f"it belongs under `{tables[0]}`" if len(tables) == 1 else suggest(key, fields)
            yield f"{spell((*within, key))}: unknown key; {mend}"
        elif inner := fields[key]:
            child, collection = inner
            members: Iterable[tuple[Any, object]] = ()
            if not collection:
                yield from unknown_keys(child, value, (*within, key))
            elif isinstance(value, Mapping) and collection is dict:
                members = value.items()
            elif isinstance(value, list):
                members = enumerate(value)
            for name, member in members:
                yield from unknown_keys(child, member, (*within, key, name))


_Inner = tuple[type[BaseModel], type | None]


@cache
def _fields(model: type[BaseModel]) -> dict[str, _Inner | None]:
    """Each key of a model, with the model that it holds, if any, and the collection that holds it."""
    return {field.alias or name: _inner(field.annotation) for name, field in model.model_fields.items()}


def _inner(annotation: Any, collection: type | None = None) -> _Inner | None:
    origin = get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, collection
    collection = origin if origin in (list, dict) else collection
    return next(filter(None, (_inner(part, collection) for part in get_args(annotation))), None)


def _meaning(model: type[BaseModel], place: Place) -> str | None:
    for part in place[:-1]:
        if inner := _fields(model).get(str(part)):
            model = inner[0]
    field = model.model_fields.get(str(place[-1]))
    return field.description if field else None
