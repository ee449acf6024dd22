"""Events from a file: JSON Lines, or one JSON document that is an event or an array of them."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from daemon.cli.common import BAD_INPUT, fail
from daemon.contract.cloudevents import unwrap
from daemon.contract.faults import Rejection, show
from daemon.contract.text import decode, parse_json


def read_source(source: str, wanted: str = "a file of events") -> bytes:
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        fail(f"{source} cannot be read ({error.strerror}); give {wanted}, or - for standard input", BAD_INPUT)


def read_objects(source: str) -> list[dict[str, Any]]:
    """From a file, standard input or the argument itself: all of them, or none."""
    inline = source.lstrip().startswith(("{", "["))
    name, events = "the argument" if inline else source, []
    for items in documents(source.encode(errors="replace") if inline else read_source(source), name):
        for item in items or ():
            if not isinstance(item, dict):
                fault = (
                    item.message if isinstance(item, Rejection) else f"{show(item)} is not an event; write an object"
                )
                fail(f"{name}: {fault}. Nothing was sent", BAD_INPUT)
            events.append(item)
    if not events:
        fail(f"{name} holds no events. Nothing was sent", BAD_INPUT)
    return events


def documents(data: bytes, name: str) -> Iterator[list[object] | None]:
    """The events on each line, or None for an empty one."""
    try:
        text = decode(data)
    except ValueError as error:
        fail(f"{name}: {error}", BAD_INPUT)
    try:
        yield _listed(parse_json(text))
    except ValueError:
        yield from lines(text.encode().splitlines())


def lines(stream: Iterable[bytes]) -> Iterator[list[object] | None]:
    """As `documents`, but each line is given as soon as it has come. A faulty one gives its Rejection."""
    for number, line in enumerate(stream, 1):
        try:
            text = decode(line).strip()
            yield _listed(parse_json(text)) if text else None
        except ValueError as error:
            fault = str(error).replace(" line 1 column", " column").removeprefix("line 1: ")
            yield [Rejection("invalid_json", f"line {number}: not valid JSON: {fault}; write one event a line")]


def _listed(value: object) -> list[object]:
    return list(map(unwrap, value if isinstance(value, list) else [value]))
