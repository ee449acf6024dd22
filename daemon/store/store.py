"""Opens the store for its one writer."""

import sqlite3
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout
from sqlite_utils import Database

from daemon.store.journal import SqliteJournal
from daemon.store.outbox import Outbox
from daemon.store.schema import migrations


class StoreError(Exception):
    pass


class Store:
    """Belongs to the thread that opens it. Without a path it lives in memory."""

    def __init__(self, path: Path | None = None) -> None:
        with ExitStack() as stack:
            try:
                if path:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(f"{path}.lock", timeout=0))
                self._db = Database(path, execute_plugins=False) if path else Database(memory=True)
                stack.callback(self._db.close)
                self._db.enable_wal()
                # An event is acknowledged on the strength of its commit, so that must survive a power cut.
                self._db.execute("PRAGMA synchronous = FULL")
                self._db.execute("PRAGMA foreign_keys = ON")
                migrations.apply(self._db)
            except Timeout:
                raise StoreError(f"{path} is in use by another daemon; stop that one, or change store.path") from None
            except (OSError, sqlite3.Error) as error:
                raise StoreError(f"{path} cannot be opened as a store ({error}); check store.path") from None
            self._opened = stack.pop_all()
        self.journal, self.outbox = SqliteJournal(self._db), Outbox(self._db)

    def transaction(self) -> AbstractContextManager[object]:
        return self._db.atomic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()
