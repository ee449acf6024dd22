"""Defines `replan run`, which runs the daemon."""

import logging
import os
import signal
import threading
import time
from functools import partial
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from daemon.terminal.failures import FAILED, failing_on_config_error
from daemon.terminal.loading import load_config_and_secrets
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    from daemon.service.daemon import Daemon

log = logging.getLogger(__name__)

#: Windows does not have this signal.
_SIGHUP = getattr(signal, "SIGHUP", None)
#: The seconds that other threads get to end once the daemon has stopped.
_THREAD_GRACE = 2
_THREAD_POLL_SECONDS = 0.01


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    take_over: Annotated[
        bool,
        typer.Option("--take-over", help="Drop the events and subscriptions of a former daemon of this name."),
    ] = False,
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. `replan reload` or SIGHUP reloads the config."""
    early_hangups = []
    if _SIGHUP:
        signal.signal(_SIGHUP, lambda *_: early_hangups.append(True))  # it would end a daemon that is still starting
    with failing_on_config_error(config):
        loaded = load_config_and_secrets(config)

        from daemon.service import logs
        from daemon.service.broker import BrokerError
        from daemon.service.daemon import Daemon
        from daemon.service.watchdog import ComponentFailed, Supervisor
        from daemon.store import StoreError
        from daemon.web.server import ListenError

        logs.set_up(loaded.log)
        status = 0
        with Supervisor() as supervisor:
            daemon = Daemon(loaded, partial(load_config_and_secrets, config), supervisor, take_over)
            _handle_signals(daemon)
            if early_hangups:
                daemon.reload()
            try:
                daemon.run()
            except (BrokerError, ComponentFailed, ListenError, StoreError) as error:
                log.error("%s", error)
                status = FAILED
    _exit(status)


def _handle_signals(daemon: "Daemon") -> None:
    """Makes SIGTERM and SIGINT stop the daemon, and SIGHUP reload its config."""

    def stop(*_: object) -> None:
        if daemon.is_starting:
            # Nothing is lost by leaving at once, and compiling would take longer than a service manager waits.
            os._exit(0)
        daemon.stop()

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    if _SIGHUP:
        signal.signal(_SIGHUP, lambda *_: daemon.reload())


def _exit(status: int) -> NoReturn:
    """Exits, by force if other threads do not end in time. Python would wait for the threads of a search that hangs."""
    deadline = time.monotonic() + _THREAD_GRACE
    while threading.active_count() > 1 and time.monotonic() < deadline:
        time.sleep(_THREAD_POLL_SECONDS)
    if threading.active_count() > 1:
        logging.shutdown()
        os._exit(status)
    raise SystemExit(status)
