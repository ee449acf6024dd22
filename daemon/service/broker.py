"""Starts and stops the embedded broker's process."""

import logging
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.contract.service import BrokerUrl, is_loopback

#: The seconds that the embedded broker is given to end by itself.
STOP_TIMEOUT = 2


class BrokerError(Exception):
    """A broker cannot be started or used. The message says why, and what to do."""


@contextmanager
def embedded_broker(url: BrokerUrl) -> Iterator[Callable[[], bool]]:
    """Runs the embedded broker if the URL asks for it, and yields a function that says whether it is still running.

    For any other URL nothing is started, and the function always returns True. Raises BrokerError if it cannot start.
    """
    if url.scheme != "embedded":
        yield lambda: True
        return
    try:
        address = socket.gethostbyname(url.host)
    except (OSError, ValueError) as error:
        raise _cannot_start(url, str(error)) from None
    # In a process group of its own, so that a Ctrl-C or SIGHUP for the daemon leaves it there to hear the daemon go.
    with subprocess.Popen(
        [sys.executable, "-m", "daemon.broker", address, str(url.port)],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        assert process.stdout
        answer = process.stdout.readline().strip()
        if answer != "ready":
            raise _cannot_start(url, answer or "its process ended")
        if not is_loopback(address):
            warning = "The broker at %s has no passwords: whoever reaches it can give orders"
            logging.getLogger(__name__).warning(warning, url)
        try:
            yield lambda: process.poll() is None
        finally:
            # Closing its input lets it pass on the daemon's last message before it ends.
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=STOP_TIMEOUT)
            process.kill()


def _cannot_start(url: BrokerUrl, cause: str) -> BrokerError:
    remedy = f'choose another port, or join the broker that runs there with "{url._replace(scheme="mqtt")}"'
    return BrokerError(f"mqtt.url: no broker can start at {url} ({cause}); {remedy}")


def free_port(preferred: int = 0) -> int:
    """Returns a TCP port that is free on loopback: the preferred one if that is, and else any."""
    try:
        with socket.create_server(("127.0.0.1", preferred)) as server:
            return int(server.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return free_port()
