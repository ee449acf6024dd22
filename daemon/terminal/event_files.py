"""Reads events from a file, which holds JSON Lines, or one JSON document that is an event or an array of them."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from daemon.contract.cloudevents import unwrap
from daemon.contract.faults import Rejection, show
from daemon.contract.text import decode, parse_json
from daemon.terminal.failures import BAD_INPUT, fail

#: The items on one line, or None for an empty line. A line that is not valid JSON has a `Rejection` as its only item.
LineItems = list[object] | None


def read_source(source: str, expected: str = "a file of events") -> bytes:
    """Returns the bytes of a file, or of standard input for "-".

    If they cannot be read, it ends the command with a message that asks for what is `expected`.
    """
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        fail(f"{source} cannot be read ({error.strerror}); give {expected}, or - for standard input", BAD_INPUT)


def read_items(source: str, expected: str = "a file of events") -> list[object]:
    """Returns the items on all lines of a file or of standard input, with a `Rejection` for each faulty line."""
    return _all_items(read_source(source, expected), source)


def read_events_to_send(source: str) -> list[dict[str, Any]]:
    """Returns the events in a file, in standard input, or in `source` itself if that is JSON.

    Ends the command if there are none, or if any item is not a JSON object.
    """
    if source.lstrip().startswith(("{", "[")):
        name = "the argument"
        items = _all_items(source.encode(errors="replace"), name)
    else:
        name = source
        items = read_items(source)
    events = []
    for item in items:
        if isinstance(item, Rejection):
            fail(f"{name}: {item.message}. Nothing was sent", BAD_INPUT)
        if not isinstance(item, dict):
            fail(f"{name}: {show(item)} is not an event; write an object. Nothing was sent", BAD_INPUT)
        events.append(item)
    if not events:
        fail(f"{name} holds no events. Nothing was sent", BAD_INPUT)
    return events


def parse_file(data: bytes, name: str) -> Iterator[LineItems]:
    """Yields the items on each line of a file. One JSON document counts as one line, however many it takes up.

    Ends the command, with `name` in the message, if the file is not Unicode.
    """
    try:
        text = decode(data)
    except ValueError as error:
        fail(f"{name}: {error}", BAD_INPUT)
    try:
        yield _unwrapped(parse_json(text))
    except ValueError:
        yield from parse_lines(text.encode().splitlines())


def parse_lines(stream: Iterable[bytes]) -> Iterator[LineItems]:
    """Yields the items on each line of JSON Lines, as soon as that line has come."""
    for number, line in enumerate(stream, 1):
        try:
            text = decode(line).strip()
            yield _unwrapped(parse_json(text)) if text else None
        except ValueError as error:
            # The parser saw only this line, so its own line number would mislead.
            fault = str(error).replace(" line 1 column", " column").removeprefix("line 1: ")
            yield [Rejection("invalid_json", f"line {number}: not valid JSON: {fault}; write one event a line")]


def _all_items(data: bytes, name: str) -> list[object]:
    return [item for line in parse_file(data, name) for item in line or ()]


def _unwrapped(document: object) -> list[object]:
    """Returns the items of a JSON document, each taken out of its CloudEvents envelope if it has one."""
    items = document if isinstance(document, list) else [document]
    return [unwrap(item) for item in items]
