"""replan demo"""

import secrets
import signal
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import console, fail
from daemon.cli.examples import example_config
from daemon.cli.init import known_kind
from daemon.contract.config import parse_config
from daemon.contract.secrets import Secret
from daemon.contract.service import Http, Listener
from daemon.service.broker import BrokerError, free_port

PAGE_PORT = 8080


def demo(
    kind: Annotated[str, typer.Option(help="The kind of shop.")] = "assembly",
    seconds: Annotated[
        float | None, typer.Option(min=1, help="Tell the story in this time, and stop. Without it: until Ctrl-C.")
    ] = None,
) -> None:
    """Watch a simulated factory follow the plan, through a real broker and daemon."""
    text = example_config(known_kind(kind))
    console().print("Starting. The first time, the solver is compiled, which can take half a minute.", style="dim")

    from daemon.cli.stage import perform
    from daemon.simulation.replay import on_event_time

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="replan-demo-") as folder, suppress(KeyboardInterrupt):
        config = on_event_time(parse_config(text, Path(folder)), solve_budget=0.1)
        url = config.mqtt.url._replace(port=free_port(config.mqtt.url.port))
        listen, token = Listener("127.0.0.1", free_port(PAGE_PORT)), Secret(secrets.token_urlsafe(12))
        http = Http.model_construct(listen=listen, token=token)
        try:
            perform(replace(config, mqtt=config.mqtt.model_copy(update={"url": url}), http=http), seconds)
        except BrokerError as error:
            fail(error)
