"""A paho client with a network loop of its own.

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

#: The bytes that are read or written in one go.
BUFFER_SIZE = 65_536
_WOULD_BLOCK = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError


class BufferedClient(Client):
    """Serves one connection on a thread, from `start` until that connection ends."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        #: It is set once the thread has ended, also if a callback has raised.
        self.ended = threading.Event()
        #: The error that broke the connection, if one did.
        self.error = "it hung up"
        self._received, self._unsent = bytearray(), bytearray()
        #: Other threads write to this to wake the network thread.
        self._waker: socket.socket | None = None
        self.on_socket_open = self._set_no_delay
        self.on_socket_close = self._send_last_words
        self.on_socket_register_write = self._wake

    def start(self) -> None:
        """Starts the thread, once `connect` has been called."""
        wakeups, waker = socket.socketpair()
        waker.setblocking(False)
        self._waker = waker
        threading.Thread(target=self._serve, args=(wakeups, waker), name="mqtt-network", daemon=True).start()

    def abort(self) -> None:
        """Ends the connection without a word to the broker."""
        with suppress(OSError):
            if isinstance(connection := self.socket(), socket.socket):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)  # below TLS, which belongs to the other thread

    def on_end(self) -> None:
        """Is called on the thread as it ends."""

    def _serve(self, wakeups: socket.socket, waker: socket.socket) -> None:
        connection: Any = self.socket()
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(wakeups, selectors.EVENT_READ)
                selector.register(connection, selectors.EVENT_READ)
                while self._turn(selector, connection, wakeups):
                    pass
        except OSError as error:
            self.error = str(error)
        finally:
            for own in (wakeups, waker, connection):
                own.close()
            self.on_end()
            self.ended.set()

    def _turn(self, selector: selectors.BaseSelector, connection: Any, wakeups: socket.socket) -> bool:
        """Waits for something to do, and does it. Returns whether the connection is still open."""
        is_writing = self._unsent or self.want_write()
        selector.modify(connection, selectors.EVENT_READ | (selectors.EVENT_WRITE if is_writing else 0))
        has_decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending()
        for key, _ in selector.select(0 if has_decrypted else 1):
            if key.fileobj is wakeups:
                wakeups.recv(BUFFER_SIZE)
        with suppress(*_WOULD_BLOCK):
            if not (data := connection.recv(BUFFER_SIZE)):
                return False
            self._received += data
        while self._received and self.socket():
            self.loop_read()
        if self.socket():
            self.loop_write()
        if self.socket() and self._unsent:
            with suppress(*_WOULD_BLOCK):
                del self._unsent[: connection.send(self._unsent[: 4 * BUFFER_SIZE])]
        return bool(self.socket()) and not self.loop_misc()

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._received:
            raise BlockingIOError
        data = bytes(self._received[:bufsize])
        del self._received[:bufsize]
        return data

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if len(self._unsent) > BUFFER_SIZE:
            raise BlockingIOError
        self._unsent += buf
        return len(buf)

    def _wake(self, *_: object) -> None:
        if self._waker:
            with suppress(OSError):
                self._waker.send(b"!")

    def _send_last_words(self, _client: Client, _userdata: object, connection: Any) -> None:
        """paho closes the socket as soon as it takes a DISCONNECT to be written."""
        if self._unsent:
            with suppress(OSError):
                connection.settimeout(2)
                connection.sendall(self._unsent)

    def _set_no_delay(self, _client: Client, _userdata: object, connection: Any) -> None:
        """Nagle's algorithm would hold each small message back for some 40 ms."""
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
