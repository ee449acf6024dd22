"""Runs the broker at HOST PORT. It prints "ready" or why it cannot listen, and ends when its standard input closes."""

import asyncio
import os
import sys
import threading

from daemon.broker.connection import ClientConnection
from daemon.broker.routing import Router


async def serve(host: str, port: int) -> None:
    """Serves clients for ever."""
    router, connections = Router(), set[ClientConnection]()
    try:
        await asyncio.get_running_loop().create_server(lambda: ClientConnection(router, connections), host, port)
    except OSError as error:
        print(os.strerror(error.errno) if error.errno else error, flush=True)
        return
    print("ready", flush=True)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        await asyncio.sleep(1)
        for connection in list(connections):
            connection.close_if_unresponsive()
        router.end_old_sessions()


def _end_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
