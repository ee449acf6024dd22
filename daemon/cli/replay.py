"""Defines `replan replay`, which runs the engine on a file of events."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer
from paho.mqtt.client import topic_matches_sub

from daemon.contract.config import load_config
from daemon.contract.faults import show
from daemon.contract.messages import Receipt
from daemon.contract.topics import Message, Topics
from daemon.terminal.event_files import parse_file, parse_lines, read_source
from daemon.terminal.failures import BAD_INPUT, fail, failing_on_config_error
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption

#: Matches an MQTT topic filter, in which a wildcard is a whole level, and # only the last.
_TOPIC_FILTER = re.compile(r"((\+|[^/+#]*)/)*(#|\+|[^/+#]*)")


def replay(
    events: Annotated[str, typer.Argument(help="A file of events as JSON Lines, or - for standard input.")],
    config: ConfigOption = DEFAULT_CONFIG,
    topic: Annotated[list[str] | None, typer.Option(metavar="FILTER", help="Print only these topics.")] = None,
) -> None:
    """Print what the daemon would publish for these events, without a broker or stored state.

    A batch ends where `at` advances, at an empty line, or at the end. Each empty line is answered
    by one, so another program can drive this through a pipe.
    """
    with failing_on_config_error(config):
        loaded = load_config(config)
    topics = loaded.topics
    filters = topic or []
    for topic_filter in filters:
        if not _can_match(topic_filter, topics.prefix):
            fail(f"--topic {show(topic_filter)} can match nothing; write it like {topics.prefix}/+/alerts", BAD_INPUT)
    lines = parse_lines(sys.stdin.buffer) if events == "-" else parse_file(read_source(events), events)

    from daemon.simulation.replay import Replay

    with Replay(loaded) as daemon:
        for items in lines:
            if items is None:
                _print_messages(daemon.end_batch(), topics, filters, end=b"\n")
                continue
            for item in items:
                _print_messages(daemon.feed(item), topics, filters)
        _print_messages(daemon.end_batch(), topics, filters)


def _can_match(topic_filter: str, prefix: str) -> bool:
    """Returns whether a filter is valid, and its first levels match the prefix."""
    if not _TOPIC_FILTER.fullmatch(topic_filter):
        return False
    prefix_levels = prefix.count("/") + 1
    return topic_matches_sub("/".join(topic_filter.split("/")[:prefix_levels]), prefix)


def _print_messages(messages: Iterable[Message], topics: Topics, filters: Sequence[str], end: bytes = b"") -> None:
    """Prints the messages that match any filter as JSON Lines, then `end`, and flushes. Without filters, all match.

    A rejection that the filters would hide goes to standard error.
    """
    for address, payload in messages:
        topic = topics.of(address)
        if not filters or any(topic_matches_sub(topic_filter, topic) for topic_filter in filters):
            body = payload.model_dump_json() if payload else "null"
            sys.stdout.buffer.write(f'{{"topic": {json.dumps(topic)}, "payload": {body}}}\n'.encode())
        elif isinstance(payload, Receipt) and payload.error:
            typer.echo(f"rejected {payload.id or 'an event'}: {payload.error.message}", err=True)
    sys.stdout.buffer.write(end)
    sys.stdout.buffer.flush()
