"""Events from a file: JSON Lines, or one JSON document that is an event or an array of them."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from daemon.cli.common import BAD_INPUT, fail
from daemon.contract.faults import Rejection
from daemon.contract.text import decode, parse_json


def read_source(source: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        fail(f"{source} cannot be read ({error.strerror}); give a file of events, or - for standard input", BAD_INPUT)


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
    return value if isinstance(value, list) else [value]
