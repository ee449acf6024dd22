"""Handles what every use of a store's file shares: its lock, its format, and its errors."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from sqlite_utils import Database

from daemon.store.schema import migrations


class StoreError(Exception):
    """The store cannot be used. The message is for the operator, and says what to do."""


class StoreUnavailable(StoreError):
    """The store cannot be written for now, as when the disk is full, but a later try may succeed."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds the lock file beside a store, and makes its folder if need be. Raises StoreError if it is taken."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(f"{path.resolve()}.lock").acquire(timeout=0)
    except Timeout:
        raise StoreError(f"{path} is in use by another daemon; stop that one, or change store.path") from None
    except OSError as error:
        raise StoreError(f"{path} cannot be opened as a store ({error}); check store.path") from None
    with lock:
        yield


def is_in_use(path: Path) -> bool:
    """Says whether a daemon has that store open. Raises OSError if its lock cannot be tried."""
    lock = Path(f"{path.resolve()}.lock")
    try:
        if lock.exists():
            FileLock(lock).acquire(timeout=0).lock.release()
    except Timeout:
        return True
    return False


def flush_fully(db: Database) -> None:
    """Makes each commit survive a power cut. On macOS that takes more than fsync, which stops at the disk's cache."""
    for setting in ("synchronous = FULL", "fullfsync = ON", "checkpoint_fullfsync = ON"):
        db.execute(f"PRAGMA {setting}")


def format_of(db: Database, path: Path | None) -> str | None:
    """Returns the name of the store's last migration, or None for a new file.

    Raises StoreError if the file is from a newer replan or another program, since nothing may be written to it then.
    """
    applied = [migration.name for migration in migrations.applied(db)]
    with closing(Database(memory=True)) as empty:
        known = {migration.name for migration in migrations.pending(empty)}
    newer = [name for name in applied if name not in known]
    if newer:
        remedy = "upgrade replan, or restore a backup that this version made"
        raise StoreError(f"{path} is from a newer replan (format {newer[-1]}), and is left as it is; {remedy}")
    if not applied and set(db.table_names()) - {migrations.migrations_table}:
        raise StoreError(f"{path} is another program's database, and is left as it is; give replan a file of its own")
    return applied[-1] if applied else None


@contextmanager
def reading(path: Path) -> Iterator[Database]:
    """Opens a read-only view of one moment of a store, even while a daemon writes to it.

    The store is not migrated, so it may be in an older format. Raises StoreError if it is missing, empty or unreadable.
    """
    if not path.is_file():
        raise StoreError(f"there is no store at {path}; check its name")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            db = Database(connection, execute_plugins=False)
            db.begin()
            if format_of(db, path) is None:
                raise StoreError(f"{path} is empty; give a store that a daemon has used")
            yield db
    except sqlite3.Error as error:
        raise StoreError(f"{path} cannot be read as a store ({error}); check its name and owner") from None
