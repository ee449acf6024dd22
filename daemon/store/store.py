"""Opens the store for its one writer."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from sqlite_utils import Database

from daemon.store.backups import back_up
from daemon.store.changes import ChangeTable
from daemon.store.files import StoreError, StoreUnavailable, flush_fully, format_of, locked
from daemon.store.journal import SqliteJournal
from daemon.store.open_files import OpenFiles
from daemon.store.outbox import Outbox
from daemon.store.schema import migrations
from daemon.store.subscriptions import Subscriptions


class Store:
    """Belongs to the thread that opens it. Without a path it lives in memory."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        with ExitStack() as stack:
            if path:
                stack.enter_context(locked(path))
            try:
                self._db = Database(path, execute_plugins=False) if path else Database(memory=True)
                stack.callback(self._db.close)
                self._prepare()
            except (OSError, sqlite3.Error) as error:
                mend = "check store.path, its owner and the disk's free space"
                raise StoreError(f"{path} cannot be opened as a store ({error}); {mend}") from None
            self._opened = stack.pop_all()
        self._files = OpenFiles(path) if path else None
        self.journal = SqliteJournal(self._db, path and path.absolute())
        self.outbox, self.changes = Outbox(self._db), ChangeTable(self._db)
        self.subscriptions = Subscriptions(self._db)

    def _prepare(self) -> None:
        db, path = self._db, self.path
        if (last := format_of(db, path)) and path and migrations.pending(db):
            back_up(path, kept := path.with_name(f"{path.name}.format-{last[:4]}"))
            logging.getLogger(__name__).info("Upgrading the store. It is kept as it was in %s", kept)
        db.enable_wal()
        # An event is acknowledged on the strength of its commit, so that must survive a power cut.
        flush_fully(db)
        db.execute("PRAGMA foreign_keys = ON")
        db.execute("PRAGMA journal_size_limit = 16777216")
        migrations.apply(db)

    @contextmanager
    def _savepoint(self) -> Iterator[None]:
        """`atomic` would give each a new name, and so compile two statements for every event."""
        connection = self._db.conn
        connection.execute("SAVEPOINT part")
        try:
            yield
        except BaseException:
            if connection.in_transaction:
                connection.execute("ROLLBACK TO part")
            raise
        finally:
            if connection.in_transaction:
                connection.execute("RELEASE part")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commits all that is done within it, or nothing. One within another can fail alone.

        Raises StoreUnavailable if the store cannot be written for now, and StoreError if it must not be used any more.
        """
        is_nested = self._db.conn.in_transaction
        try:
            with self._savepoint() if is_nested else self._db.atomic():
                yield
            if self._files and not is_nested and self._files.are_gone:
                raise self._files.rescue(self._db)
        except sqlite3.OperationalError as error:
            raise StoreUnavailable(f"{self.path} cannot be written ({error})") from None
        except sqlite3.DatabaseError as error:
            if type(error) is not sqlite3.DatabaseError:
                raise
            raise StoreError(f"{self.path} is damaged ({error}); bring back a backup with `replan restore`") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()
