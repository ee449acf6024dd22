"""The embedded broker, for the demo and for a first try."""

import logging
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from iotcore import Broker

from daemon.contract.service import BrokerUrl, is_loopback

#: MQTT's own limit. The broker's default of 20 kB would cut off any real plan.
LARGEST_PAYLOAD = 268_435_455


class BrokerError(Exception):
    pass


@contextmanager
def embedded_broker(url: BrokerUrl) -> Iterator[Callable[[], bool]]:
    """Does nothing unless the URL asks for one. Gives a test of whether all is well with it."""
    if url.scheme != "embedded":
        yield lambda: True
        return
    try:
        address = socket.gethostbyname(url.host)
        with _deaf_children():
            broker = Broker(port=url.port, listen=address, max_payload_size=LARGEST_PAYLOAD).start()
    except (OSError, RuntimeError, ValueError) as error:
        other = url._replace(scheme="mqtt")
        mend = f'choose another port, or join the broker that runs there with "{other}"'
        raise BrokerError(f"mqtt.url: no broker can start at {url} ({error}); {mend}") from None
    if not is_loopback(address):
        logging.getLogger(__name__).warning(
            "The broker at %s has no passwords: whoever reaches it can give orders", url
        )
    try:
        yield lambda: broker.is_running
    finally:
        broker.stop()


@contextmanager
def _deaf_children() -> Iterator[None]:
    """The broker is a process in the daemon's group, and would die of a reload or before the daemon's farewell."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP, signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def free_port(preferred: int = 0) -> int:
    """On loopback: the preferred one if it is free."""
    try:
        with socket.create_server(("127.0.0.1", preferred)) as server:
            return int(server.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return free_port()
