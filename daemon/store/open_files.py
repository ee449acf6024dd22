"""Notices when a store's files are deleted, moved or replaced under the daemon, and saves what they held.

SQLite goes on writing to a file that has lost its name, and all of that would be gone at the next start.
"""

import os
import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from sqlite_utils import Database

from daemon.store.files import StoreError, flush_fully


class OpenFiles:
    """The database, log and shared-memory files that an open store is writing to."""

    def __init__(self, path: Path) -> None:
        """Notes which files the names of the store at `path` lead to. It must have just been opened."""
        self._path = path.resolve()
        self._side_files = [f"{self._path}-wal", f"{self._path}-shm"]
        self._identities = {name: _identity(name) for name in (str(self._path), *self._side_files)}

    @property
    def are_gone(self) -> bool:
        """Whether any of their names no longer leads to the file that is open."""
        return any(known and _identity(name) != known for name, known in self._identities.items())

    def rescue(self, db: Database) -> StoreError:
        """Writes the open store out anew and closes it. Returns the error with which the daemon is to stop.

        The copy takes the store's name, unless another file has that by now.
        """
        path = self._path
        is_replaced = _identity(str(path)) not in (None, self._identities[str(path)])
        copy = path.with_name(f"{path.name}.rescued-{datetime.now(UTC):%Y%m%dT%H%M%S}")
        fault = f"{path} has been {'replaced' if is_replaced else 'deleted or moved'} while the daemon was running"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with closing(Database(copy, execute_plugins=False)) as target:
                flush_fully(target)
                db.conn.backup(target.conn)
            db.close()
            # SQLite would play a log that is left over into whatever file has the store's name.
            for name in self._side_files:
                if not is_replaced or _identity(name) == self._identities[name]:
                    Path(name).unlink(missing_ok=True)
            if not is_replaced:
                copy.replace(path)
        except (OSError, sqlite3.Error) as error:
            return StoreError(f"{fault}, and cannot be saved ({error}); bring back a backup with `replan restore`")
        if is_replaced:
            return StoreError(f"{fault}, so it stops. To go on with all its events, run `replan restore {copy}`")
        remedy = "start it again or, to begin anew, delete the store while it is stopped"
        return StoreError(f"{fault}. It has been written again with nothing lost, and the daemon stops; {remedy}")


def _identity(name: str) -> tuple[int, int] | None:
    """Returns the device and inode of the file with that name, or None if there is none."""
    with suppress(OSError):
        status = os.stat(name)  # noqa: PTH116 (a Path takes longer to make than the call itself)
        return status.st_dev, status.st_ino
    return None
