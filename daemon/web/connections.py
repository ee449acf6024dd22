"""Keeps connections that say nothing, or read nothing, from crowding out the others."""

import asyncio
import time
from typing import Any, cast

from uvicorn.protocols.http.h11_impl import H11Protocol

#: The open connections. Together with those that are still being accepted, they must stay well below 1,024 files,
#: which is a usual limit for a process.
MOST_CONNECTIONS, BACKLOG = 200, 128
#: The bytes of responses that clients have yet to read.
MOST_UNREAD_BYTES = 32_000_000
#: The seconds for which a client may neither send a request that it has begun, nor read its response.
PATIENCE = 30


class BoundedConnection(H11Protocol):
    """An HTTP connection that makes room for itself by closing the one that has been idle for longest."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._active_at, self._unread = time.monotonic(), 0
        self._timer = self.loop.call_later(PATIENCE / 3, self._close_if_idle)
        if len(self.connections) > MOST_CONNECTIONS:
            idle = [other for other in self._others() if other._waits_for_client]
            min(idle or [self], key=lambda other: other._active_at)._abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._active_at = time.monotonic()
        super().data_received(data)

    def on_response_complete(self) -> None:
        self._active_at = time.monotonic()
        super().on_response_complete()
        if unread := self.transport.get_write_buffer_size():
            for other in sorted(self._others(), key=lambda other: other._active_at, reverse=True):
                unread += (own := other.transport.get_write_buffer_size())
                if own and unread > MOST_UNREAD_BYTES + self.transport.get_write_buffer_size():
                    other._abort()

    @property
    def _waits_for_client(self) -> bool:
        """Whether no answer is being worked out for it."""
        cycle: Any = self.cycle
        is_posting = cycle is not None and cycle.more_body
        return cycle is None or cycle.response_complete or is_posting or self.flow.write_paused

    def _others(self) -> list["BoundedConnection"]:
        return [cast(BoundedConnection, other) for other in self.connections if other is not self]

    def _close_if_idle(self) -> None:
        unread, self._unread = self._unread, self.transport.get_write_buffer_size()
        if unread != self._unread or not self._waits_for_client:
            self._active_at = time.monotonic()
        if time.monotonic() > self._active_at + PATIENCE:
            self._abort()
        else:
            self._timer = self.loop.call_later(PATIENCE / 3, self._close_if_idle)

    def _abort(self) -> None:
        self.connections.discard(self)  # at once, as the next connection may be made before this one is lost
        self.transport.abort()
