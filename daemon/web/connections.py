"""Keeps HTTP connections that send nothing, or read nothing, from crowding out the others."""

import asyncio
import time
from typing import Any, cast

from uvicorn.protocols.http.h11_impl import H11Protocol

#: This many connections may be open, and `BACKLOG` more may wait to be accepted. Together they must stay well below
#: 1,024 files, which is a usual limit for a process.
MAX_CONNECTIONS = 200
BACKLOG = 128
#: Responses that other clients have yet to read may take this many bytes beside the newest response.
MAX_UNREAD_BYTES = 32_000_000
#: A connection is closed once its client has neither sent nor read anything for this many seconds, unless the client
#: is waiting for a response.
IDLE_TIMEOUT = 30


class BoundedConnection(H11Protocol):
    """An HTTP connection that makes room for itself by closing the one that has been idle for longest."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Starts the idle timer. With too many connections, closes the longest idle one or, if none is, this one."""
        super().connection_made(transport)
        self._active_at = time.monotonic()
        self._unread_at_last_check = 0
        self._schedule_idle_check()
        if len(self.connections) > MAX_CONNECTIONS:
            idle = [other for other in self._others() if other._waits_for_client]
            longest_idle = min(idle, key=lambda other: other._active_at, default=self)
            longest_idle._abort()

    def connection_lost(self, exc: Exception | None) -> None:
        """Stops the idle timer."""
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        """Counts the data as activity, and passes it on to uvicorn."""
        self._active_at = time.monotonic()
        super().data_received(data)

    def on_response_complete(self) -> None:
        """Closes the least recently active connections with unread responses, if those take too many bytes."""
        self._active_at = time.monotonic()
        super().on_response_complete()
        if not self._unread_bytes:
            return
        total = 0
        for other in sorted(self._others(), key=lambda other: other._active_at, reverse=True):
            total += other._unread_bytes
            if other._unread_bytes and total > MAX_UNREAD_BYTES:
                other._abort()

    @property
    def _unread_bytes(self) -> int:
        return self.transport.get_write_buffer_size()

    @property
    def _waits_for_client(self) -> bool:
        """Returns whether it is the client's turn to send or to read, so that no response is being worked out."""
        cycle: Any = self.cycle  # uvicorn's latest request and response, which is None before the first
        return cycle is None or cycle.response_complete or cycle.more_body or self.flow.write_paused

    def _others(self) -> list["BoundedConnection"]:
        return [cast(BoundedConnection, other) for other in self.connections if other is not self]

    def _schedule_idle_check(self) -> None:
        self._timer = self.loop.call_later(IDLE_TIMEOUT / 3, self._close_if_idle)

    def _close_if_idle(self) -> None:
        has_progressed = self._unread_bytes != self._unread_at_last_check
        self._unread_at_last_check = self._unread_bytes
        if has_progressed or not self._waits_for_client:
            self._active_at = time.monotonic()
        if time.monotonic() > self._active_at + IDLE_TIMEOUT:
            self._abort()
        else:
            self._schedule_idle_check()

    def _abort(self) -> None:
        self.connections.discard(self)  # at once, as the next connection may be made before this one is lost
        self.transport.abort()
