"""Gives the paho client a network loop of its own.

paho's loop uses `select`, which fails once the process has over 1,024 files open. It also makes three system calls to
read each packet and two to write one. This loop reads and writes many packets in each call.
"""

import selectors
import socket
import ssl
import threading
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client

#: This many bytes are read in one call, and paho's output is refused while more than this many wait to be written.
BUFFER_SIZE = 65_536
#: At most this many bytes are written in one call.
MAX_WRITE_SIZE = 4 * BUFFER_SIZE
#: An idle loop goes round once in this many seconds, so that paho can keep the connection alive.
IDLE_TIMEOUT = 1
#: A connection that is being closed has this many seconds to send what is left.
DISCONNECT_TIMEOUT = 2
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BufferedClient(Client):
    """A paho client that serves one connection on a thread, from `start` until that connection ends."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        """Passes all arguments on to paho's client."""
        super().__init__(*arguments, **options)
        #: It is set once the thread has ended, also if a callback has raised.
        self.ended = threading.Event()
        #: The error that broke the connection, if one did.
        self.error = "it hung up"
        #: paho reads from the first of these buffers and writes to the second, in place of the socket.
        self._received = bytearray()
        self._unsent = bytearray()
        #: Other threads write to this to wake the network thread.
        self._waker: socket.socket | None = None
        self.on_socket_open = self._set_no_delay
        self.on_socket_close = self._flush_before_close
        self.on_socket_register_write = self._wake

    def start(self) -> None:
        """Starts the thread, once `connect` has been called."""
        wakeups, waker = socket.socketpair()
        waker.setblocking(False)
        self._waker = waker
        threading.Thread(target=self._serve, args=(wakeups, waker), name="mqtt-network", daemon=True).start()

    def abort(self) -> None:
        """Shuts the socket down without sending a DISCONNECT. Any thread may call this."""
        with suppress(OSError):
            connection = self.socket()
            if isinstance(connection, socket.socket):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)  # below TLS, which belongs to the other thread

    def on_end(self) -> None:
        """Does nothing here. The network thread calls it as it ends, for a subclass to override."""

    def _serve(self, wakeups: socket.socket, waker: socket.socket) -> None:
        connection: Any = self.socket()
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(wakeups, selectors.EVENT_READ)
                selector.register(connection, selectors.EVENT_READ)
                while self._poll_once(selector, connection, wakeups):
                    pass
        except OSError as error:
            self.error = str(error)
        finally:
            wakeups.close()
            waker.close()
            connection.close()
            self.on_end()
            self.ended.set()

    def _poll_once(self, selector: selectors.BaseSelector, connection: Any, wakeups: socket.socket) -> bool:
        """Waits for something to do, and does it. Returns whether the connection is still open."""
        is_writing = self._unsent or self.want_write()
        selector.modify(connection, selectors.EVENT_READ | (selectors.EVENT_WRITE if is_writing else 0))
        # TLS may hold bytes that it has already taken from the socket, of which the selector knows nothing.
        has_decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending()
        for key, _ in selector.select(0 if has_decrypted else IDLE_TIMEOUT):
            if key.fileobj is wakeups:
                wakeups.recv(BUFFER_SIZE)
        with suppress(*_WOULD_BLOCK):
            data = connection.recv(BUFFER_SIZE)
            if not data:
                return False
            self._received += data
        # Any of paho's steps may close the connection, and `socket()` then returns None.
        while self._received and self.socket():
            self.loop_read()
        if self.socket():
            self.loop_write()
        if self.socket() and self._unsent:
            with suppress(*_WOULD_BLOCK):
                sent_count = connection.send(self._unsent[:MAX_WRITE_SIZE])
                del self._unsent[:sent_count]
        return bool(self.socket()) and not self.loop_misc()

    def _sock_recv(self, bufsize: int) -> bytes:
        """Overrides paho's read from the socket with one from the buffer."""
        if not self._received:
            raise BlockingIOError
        data = bytes(self._received[:bufsize])
        del self._received[:bufsize]
        return data

    def _sock_send(self, buf: bytes | bytearray) -> int:
        """Overrides paho's write to the socket with one to the buffer."""
        if len(self._unsent) > BUFFER_SIZE:
            raise BlockingIOError
        self._unsent += buf
        return len(buf)

    def _wake(self, *_: object) -> None:
        if self._waker:
            with suppress(OSError):
                self._waker.send(b"!")

    def _flush_before_close(self, _client: Client, _userdata: object, connection: Any) -> None:
        """Writes out the buffer, since paho closes the socket as soon as it takes a DISCONNECT to be written."""
        if self._unsent:
            with suppress(OSError):
                connection.settimeout(DISCONNECT_TIMEOUT)
                connection.sendall(self._unsent)

    def _set_no_delay(self, _client: Client, _userdata: object, connection: Any) -> None:
        """Turns off Nagle's algorithm, which would hold each small message back for some 40 ms."""
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
