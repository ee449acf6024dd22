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

#: After a checkpoint, SQLite cuts its write-ahead log back to this many bytes.
WAL_SIZE_LIMIT = 16 * 2**20


class Store:
    """A store that is open for writing, and locked against other daemons until its `with` block ends.

    Only the thread that opens it may use it. Its tables are reached through `journal`, `outbox`, `changes` and
    `subscriptions`.
    """

    def __init__(self, path: Path | None = None) -> None:
        """Opens or creates the store at `path`, or one in memory if that is None. Raises StoreError if it cannot."""
        self.path = path
        with ExitStack() as stack:
            if path:
                stack.enter_context(locked(path))
            try:
                self._db = Database(path, execute_plugins=False) if path else Database(memory=True)
                stack.callback(self._db.close)
                self._configure_and_migrate()
            except (OSError, sqlite3.Error) as error:
                remedy = "check store.path, its owner and the disk's free space"
                raise StoreError(f"{path} cannot be opened as a store ({error}); {remedy}") from None
            self._resources = stack.pop_all()
        self._files = OpenFiles(path) if path else None
        self.journal = SqliteJournal(self._db, path and path.absolute())
        self.outbox = Outbox(self._db)
        self.changes = ChangeTable(self._db)
        self.subscriptions = Subscriptions(self._db)

    def _configure_and_migrate(self) -> None:
        """Sets up the connection and brings the store to the present format, after backing up one that is older."""
        db = self._db
        last_migration = format_of(db, self.path)
        if last_migration and self.path and migrations.pending(db):
            format_number = last_migration[:4]
            backup = self.path.with_name(f"{self.path.name}.format-{format_number}")
            back_up(self.path, backup)
            logging.getLogger(__name__).info("Upgrading the store. It is kept as it was in %s", backup)
        db.enable_wal()
        # An event is acknowledged on the strength of its commit, so that must survive a power cut.
        flush_fully(db)
        db.execute("PRAGMA foreign_keys = ON")
        db.execute(f"PRAGMA journal_size_limit = {WAL_SIZE_LIMIT}")
        migrations.apply(db)

    @contextmanager
    def _savepoint(self) -> Iterator[None]:
        """Runs a nested transaction.

        `Database.atomic` would give each savepoint a new name, and so compile two statements for every event.
        """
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
        """Commits all that is done within it, or nothing. A nested transaction can fail without the outer one.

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
                raise  # a subclass, such as IntegrityError, shows a fault in the code and not in the file
            raise StoreError(f"{self.path} is damaged ({error}); bring back a backup with `replan restore`") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
