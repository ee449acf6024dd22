"""Serves the site on a thread of its own."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from daemon.contract.service import Http, Listener
from daemon.web.connections import BACKLOG, BoundedConnection

log = logging.getLogger(__name__)

#: A server that is stopping gives the requests that are under way this many seconds.
SHUTDOWN_GRACE = 1
#: The daemon waits this many seconds for the server's thread to end.
JOIN_TIMEOUT = 3


class ListenError(Exception):
    """The server cannot listen at the address that the config asks for."""


@contextmanager
def serving(http: Http, app: ASGIApp) -> Iterator[Callable[[], bool]]:
    """Serves the app while the block runs, and yields a function that says whether the server's thread is alive.

    Nothing is served if HTTP is off or the default address cannot be had, and the function then always returns True.
    Raises ListenError if an address that the config states cannot be had.
    """
    listener = _bind(http)
    if listener is None:
        yield lambda: True
        return
    settings = uvicorn.Config(
        app,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        http=BoundedConnection,
        backlog=BACKLOG,
        timeout_graceful_shutdown=SHUTDOWN_GRACE,
    )
    server = uvicorn.Server(settings)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    host, port, *_ = listener.getsockname()
    log.info("Serving http://%s", Listener(host, port))
    thread.start()
    try:
        yield thread.is_alive
    finally:
        server.should_exit = True
        thread.join(JOIN_TIMEOUT)
        listener.close()


def _bind(http: Http) -> socket.socket | None:
    if http.listen is None:
        return None
    family = socket.AF_INET6 if ":" in http.listen.host else socket.AF_INET
    try:
        return socket.create_server(http.listen, family=family)
    except OSError as error:
        fault = f'http.listen: nothing can listen at {http.listen} ({error.strerror}); choose another address, or "off"'
        if "listen" in http.model_fields_set:
            raise ListenError(fault) from None
        log.warning("%s. Going on without HTTP", fault)
        return None
