"""A network between a daemon and its broker that can fail."""

import socket
import threading
from contextlib import suppress


class Cable:
    """Passes bytes on to a broker, and can be cut."""

    def __init__(self, port):
        self._server, self._ends = socket.create_server(("127.0.0.1", 0)), []
        self.port, self.deaf = self._server.getsockname()[1], False
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.create_connection(("127.0.0.1", port))
                self._ends += near, far
                for way in ((near, far, True), (far, near, False)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, source, sink, outward):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(b"" if outward and self.deaf else data)
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        while self._ends:
            with suppress(OSError), self._ends.pop() as end:
                end.shutdown(socket.SHUT_RDWR)
        self.deaf = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.close()
        self.cut()
