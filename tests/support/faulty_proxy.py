"""A TCP proxy between a daemon and its broker, with which a test makes the network fail."""

import socket
import threading
from contextlib import suppress


class FaultyProxy:
    """Passes bytes between its own port and a broker on loopback, until it is cut.

    Attributes:
        port: The port to which a client connects in place of the broker's.
        deaf: While this is set, what clients send is dropped. What the broker sends still reaches them.
    """

    def __init__(self, broker_port):
        self._broker_port = broker_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self.port = self._server.getsockname()[1]
        self.drops_client_bytes = False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                broker = socket.create_connection(("127.0.0.1", self._broker_port))
                self._sockets += [client, broker]
                self._start_forwarding(client, broker, to_broker=True)
                self._start_forwarding(broker, client, to_broker=False)

    def _start_forwarding(self, source, sink, to_broker):
        threading.Thread(target=self._forward, args=(source, sink, to_broker), daemon=True).start()

    def _forward(self, source, sink, to_broker):
        with suppress(OSError):
            while data := source.recv(65536):
                if not (to_broker and self.drops_client_bytes):
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        """Ends all connections, and stops dropping bytes. Clients can connect again."""
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as connection:
                connection.shutdown(socket.SHUT_RDWR)
        self.drops_client_bytes = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.close()
        self.cut()
