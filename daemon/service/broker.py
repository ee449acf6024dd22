"""The embedded broker, for the demo and for a first try."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

from iotcore import Broker

from daemon.contract.settings import BrokerUrl

#: MQTT's own limit. The broker's default of 20 kB would cut off any real plan.
LARGEST_PAYLOAD = 268_435_455


class BrokerError(Exception):
    pass


@contextmanager
def embedded_broker(url: BrokerUrl) -> Iterator[None]:
    """Does nothing unless the URL asks for one."""
    if url.scheme != "embedded":
        yield
        return
    try:
        address = socket.gethostbyname(url.host)
        broker = Broker(port=url.port, listen=address, max_payload_size=LARGEST_PAYLOAD).start()
    except (OSError, RuntimeError, ValueError) as error:
        other = url._replace(scheme="mqtt")
        mend = f'choose another port, or join the broker that runs there with "{other}"'
        raise BrokerError(f"mqtt.url: no broker can start at {url} ({error}); {mend}") from None
    try:
        yield
    finally:
        broker.stop()


def free_port(preferred: int = 0) -> int:
    """On loopback: the preferred one if it is free."""
    try:
        with socket.create_server(("127.0.0.1", preferred)) as server:
            return int(server.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return free_port()
