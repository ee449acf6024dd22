"""Runs the broker at HOST PORT. It prints "ready" or why it cannot listen, and ends when its standard input closes."""

import asyncio
import os
import sys
import threading

from daemon.broker.connection import ClientConnection
from daemon.broker.routing import Router

#: Unresponsive clients and old sessions are looked for once in this many seconds.
CLEANUP_INTERVAL = 1


async def serve(host: str, port: int) -> None:
    """Serves clients until the process ends. Returns only if it cannot listen, after printing why."""
    router = Router()
    connections: set[ClientConnection] = set()
    try:
        await asyncio.get_running_loop().create_server(lambda: ClientConnection(router, connections), host, port)
    except OSError as error:
        print(os.strerror(error.errno) if error.errno else error, flush=True)
        return
    print("ready", flush=True)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        await asyncio.sleep(CLEANUP_INTERVAL)
        for connection in list(connections):
            connection.close_if_unresponsive()
        router.end_old_sessions()


def _end_with_parent() -> None:
    """Exits once standard input closes, which it does however the daemon ends."""
    sys.stdin.buffer.read()
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
