"""Defines `replan demo`, which runs an example shop in a temporary folder."""

import secrets
import signal
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from daemon.contract.config import Config, parse_config
from daemon.contract.secrets import Secret
from daemon.contract.service import Http, Listener
from daemon.example_configs import example_config
from daemon.service.broker import BrokerError, free_port
from daemon.terminal.failures import fail
from daemon.terminal.options import check_shop_kind
from daemon.terminal.output import console

#: The planner's page is served on this port, if it is free.
PAGE_PORT = 8080
#: The seconds for each search. They are few, since the factory's clock stands still meanwhile.
_SOLVE_BUDGET = 0.1
_TOKEN_BYTES = 12


def demo(
    kind: Annotated[str, typer.Option(help="The kind of shop.")] = "assembly",
    seconds: Annotated[
        float | None, typer.Option(min=1, help="Tell the story in this time, and stop. Without it: until Ctrl-C.")
    ] = None,
) -> None:
    """Watch a simulated factory follow the plan, through a real broker and daemon."""
    check_shop_kind(kind)
    text = example_config(kind)
    console().print("Starting. The first time, the solver is compiled, which can take half a minute.", style="dim")

    from daemon.demo.runner import run_demo
    from daemon.simulation.replay import on_event_time

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it stops as cleanly as on Ctrl-C
    with tempfile.TemporaryDirectory(prefix="replan-demo-") as folder, suppress(KeyboardInterrupt):
        example = on_event_time(parse_config(text, Path(folder)), solve_budget=_SOLVE_BUDGET)
        config = _on_free_ports(example)
        try:
            run_demo(config, seconds)
        except BrokerError as error:
            fail(error)


def _on_free_ports(config: Config) -> Config:
    """Returns the config with its broker and the planner's page on free ports, and a new token for the page."""
    url = config.mqtt.url._replace(port=free_port(config.mqtt.url.port))
    listen = Listener("127.0.0.1", free_port(PAGE_PORT))
    http = Http.model_construct(listen=listen, token=Secret(secrets.token_urlsafe(_TOKEN_BYTES)))
    return replace(config, mqtt=config.mqtt.model_copy(update={"url": url}), http=http)
