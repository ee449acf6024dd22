"""Runs the broker at HOST PORT. It prints "ready" or why it cannot listen, and ends when its standard input closes."""

import asyncio
import os
import sys
import threading
import time

from daemon.broker.connection import ClientConnection
from daemon.broker.routing import Router

#: Unresponsive clients and old sessions are looked for once in this many seconds.
CLEANUP_INTERVAL = 1
#: The process ends this long after the daemon at the latest, even if its loop is stuck.
LAST_TURN_SECONDS = 1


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
    threading.Thread(target=_end_with_parent, args=(asyncio.get_running_loop(),), daemon=True).start()
    while True:
        await asyncio.sleep(CLEANUP_INTERVAL)
        for connection in list(connections):
            connection.close_if_unresponsive()
        router.end_old_sessions()


def _end_with_parent(loop: asyncio.AbstractEventLoop) -> None:
    """Exits once standard input closes, which it does however the daemon ends.

    The loop gets one more turn, since it acknowledges a message one turn before it passes that on to the subscribers.
    """
    sys.stdin.buffer.read()
    loop.call_soon_threadsafe(loop.call_soon, os._exit, 0)
    time.sleep(LAST_TURN_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
