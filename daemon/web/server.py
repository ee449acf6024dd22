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


class ListenError(Exception):
    pass


@contextmanager
def serving(http: Http, app: ASGIApp) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether all is well with it."""
    if (listener := _bind(http)) is None:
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
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(settings)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    log.info("Serving http://%s", Listener(*listener.getsockname()[:2]))
    thread.start()
    try:
        yield thread.is_alive
    finally:
        server.should_exit = True
        thread.join(3)
        listener.close()


def _bind(http: Http) -> socket.socket | None:
    if http.listen is None:
        return None
    try:
        return socket.create_server(http.listen, family=socket.AF_INET6 if ":" in http.listen.host else socket.AF_INET)
    except OSError as error:
        fault = f'http.listen: nothing can listen at {http.listen} ({error.strerror}); choose another address, or "off"'
        if "listen" in http.model_fields_set:
            raise ListenError(fault) from None
        log.warning("%s. Going on without HTTP", fault)
        return None
