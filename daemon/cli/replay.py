"""replan replay"""

import json
import re
import sys
from collections.abc import Iterable
from typing import Annotated

import typer
from paho.mqtt.client import topic_matches_sub

from daemon.cli.common import BAD_INPUT, DEFAULT_CONFIG, ConfigOption, config_faults, fail
from daemon.cli.event_files import documents, lines, read_source
from daemon.contract.config import load_config
from daemon.contract.faults import show
from daemon.contract.messages import Receipt
from daemon.contract.topics import Message


def _is_under(prefix: str, wanted: str) -> bool:
    return topic_matches_sub("/".join(wanted.split("/")[: prefix.count("/") + 1]), prefix)


def replay(
    events: Annotated[str, typer.Argument(help="A file of events as JSON Lines, or - for standard input.")],
    config: ConfigOption = DEFAULT_CONFIG,
    topic: Annotated[list[str] | None, typer.Option(metavar="FILTER", help="Print only these topics.")] = None,
) -> None:
    """Print what the daemon would publish for these events, without a broker or stored state.

    A batch ends where `at` advances, at an empty line, or at the end. Each empty line is answered
    by one, so another program can drive this through a pipe.
    """
    with config_faults(config):
        settings = load_config(config)
    for wanted in topic or ():
        if not re.fullmatch(r"((\+|[^/+#]*)/)*(#|\+|[^/+#]*)", wanted) or not _is_under(settings.topics.prefix, wanted):
            fail(
                f"--topic {show(wanted)} can match nothing; write it like {settings.topics.prefix}/+/alerts", BAD_INPUT
            )
    batches = lines(sys.stdin.buffer) if events == "-" else documents(read_source(events), events)

    from daemon.simulation.replay import Replay

    def write(messages: Iterable[Message], end: bytes = b"") -> None:
        for address, payload in messages:
            name = settings.topics.of(address)
            if not topic or any(topic_matches_sub(wanted, name) for wanted in topic):
                body = payload.model_dump_json() if payload else "null"
                sys.stdout.buffer.write(f'{{"topic": {json.dumps(name)}, "payload": {body}}}\n'.encode())
            elif isinstance(payload, Receipt) and payload.error:
                typer.echo(f"rejected {payload.id or 'an event'}: {payload.error.message}", err=True)
        sys.stdout.buffer.write(end)
        sys.stdout.buffer.flush()

    with Replay(settings) as daemon:
        for items in batches:
            if items is None:
                write(daemon.end_batch(), b"\n")
            for item in items or ():
                write(daemon.feed(item))
        write(daemon.end_batch())
