"""replan run"""

import logging
import os
import signal
import threading
import time
from functools import partial
from typing import Annotated

import typer

from daemon.cli.common import DEFAULT_CONFIG, FAILED, ConfigOption, config_faults, load_with_access

log = logging.getLogger(__name__)


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    take_over: Annotated[
        bool,
        typer.Option("--take-over", help="Drop the events and subscriptions of a former daemon of this name."),
    ] = False,
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. `replan reload` or SIGHUP reloads the config."""
    hangup = getattr(signal, "SIGHUP", None)
    missed = []
    if hangup:
        signal.signal(hangup, lambda *_: missed.append(True))  # it would end a daemon that is still starting
    with config_faults(config):
        settings = load_with_access(config)

        from daemon.service import logs
        from daemon.service.broker import BrokerError
        from daemon.service.daemon import Daemon
        from daemon.service.watchdog import ComponentFailed, Supervisor
        from daemon.store import StoreError
        from daemon.web.server import ListenError

        logs.set_up(settings.log)
        status = 0
        with Supervisor() as supervisor:
            daemon = Daemon(settings, partial(load_with_access, config), supervisor, take_over)
            for number in (signal.SIGTERM, signal.SIGINT):
                # Nothing is lost by leaving at once, and compiling would outlast a supervisor's patience.
                signal.signal(number, lambda *_: os._exit(0) if daemon.is_starting else daemon.stop())
            if hangup:
                signal.signal(hangup, lambda *_: daemon.reload())
            if missed:
                daemon.reload()
            try:
                daemon.run()
            except (BrokerError, ComponentFailed, ListenError, StoreError) as error:
                log.error("%s", error)
                status = FAILED
    _exit(status)


def _exit(status: int) -> None:
    """Python would wait for the threads of a search that hangs."""
    deadline = time.monotonic() + 2
    while threading.active_count() > 1 and time.monotonic() < deadline:
        time.sleep(0.01)
    if threading.active_count() > 1:
        logging.shutdown()
        os._exit(status)
    raise SystemExit(status)
