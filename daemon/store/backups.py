"""Backs up a store while it is in use, and restores a backup."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sqlite_utils import Database

from daemon.store.files import StoreError, flush_fully, locked, reading
from daemon.store.schema import migrations

#: A restore raises plan versions and seqs this far past the last that are known, since later ones may have been lost.
RESTORE_GAP = 1_000_000
#: SQLite keeps a database in the file itself, and in files whose names add these endings.
_FILE_SUFFIXES = "", "-wal", "-shm", "-journal"


class Version(NamedTuple):
    """The version of a plan that a shop has published."""

    shop: str
    kind: str
    number: int


class Restored(NamedTuple):
    """The result of a restore."""

    #: The seq of the last event in the backup.
    seq: int
    #: The file to which the replaced store has been moved, or None if there was none.
    former: Path | None


def back_up(store: Path, target: Path) -> int:
    """Writes a checked copy of a store to `target`, and returns the seq of its last event.

    It overwrites an earlier backup or an empty file, and raises StoreError for any other.
    """
    own_files = [Path(f"{store.resolve()}{suffix}") for suffix in (*_FILE_SUFFIXES, ".lock")]
    if target.resolve() in own_files:
        raise StoreError(f"{target} is part of the store itself; give another file")
    if target.is_file() and target.stat().st_size:
        try:
            _read_counters(target)
        except StoreError:
            raise StoreError(f"{target} exists and is no backup; give another file, or remove it") from None
    with _checked_copy(store, target) as copy:
        return _last_seq(copy)


def restore(backup: Path, store: Path, published: Iterable[Version]) -> Restored:
    """Puts a backup in the place of a store, which is moved aside. Raises StoreError if a daemon has that open.

    Seqs and plan versions go on above those of the backup and of the former store, if that can still be read. Versions
    also go on above those that are `published` on the broker.
    """
    if backup.resolve() == store.resolve():
        raise StoreError(f"{backup} is the store itself; give a file that `replan backup` wrote")
    store = store.resolve()
    with locked(store), _checked_copy(backup, store) as copy:
        migrations.apply(copy)
        backup_seq = _last_seq(copy)
        try:
            former_seq, former_versions = _read_counters(store)
        except StoreError:
            former_seq = 0
            former_versions = []
        with copy.atomic():
            _raise_counters(copy, max(backup_seq, former_seq), [*_plan_versions(copy), *former_versions, *published])
        return Restored(backup_seq, _move_aside(store))


def _raise_counters(db: Database, last_seq: int, versions: Iterable[Version]) -> None:
    """Makes the journal's seqs, and each shop's plan versions, go on from LEAP above those."""
    db.execute("DELETE FROM sqlite_sequence WHERE name = 'journal'")
    db.execute("INSERT INTO sqlite_sequence VALUES ('journal', ?)", (last_seq + RESTORE_GAP,))
    raise_version = "UPDATE shops SET least_version = max(least_version, ?) WHERE name = ?"
    for version in versions:
        db.execute("INSERT INTO shops (name, kind) VALUES (?, ?) ON CONFLICT DO NOTHING", (version.shop, version.kind))
        db.execute(raise_version, (version.number + RESTORE_GAP, version.shop))


@contextmanager
def _checked_copy(source: Path, target: Path) -> Iterator[Database]:
    """Copies a store to a temporary file, checks it and opens it. If nothing is raised, it then replaces `target`."""
    temporary = target.with_name(f".{target.name}.{os.getpid()}")
    with reading(source) as original:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            # The copy has the permissions of the source, but its owner can always read and write it.
            temporary.touch(source.stat().st_mode & 0o777 | 0o600)
            with closing(Database(temporary, execute_plugins=False)) as copy:
                flush_fully(copy)
                original.conn.backup(copy.conn)
                copy.disable_wal()
                [verdict] = copy.execute("PRAGMA quick_check(1)").fetchone()
                if verdict != "ok":
                    raise StoreError(f"{source} is damaged ({verdict.splitlines()[-1]}); go back to an earlier backup")
                yield copy
            temporary.replace(target)
        except (OSError, sqlite3.OperationalError) as error:
            raise StoreError(f"{target} cannot be written ({error}); check its folder and the free space") from None
        finally:
            for suffix in _FILE_SUFFIXES:
                with suppress(OSError):
                    Path(f"{temporary}{suffix}").unlink()


def _move_aside(store: Path) -> Path | None:
    """Adds the time to the name of a store, and returns its new path, or None if there is no such store.

    Its log goes with it, since SQLite would otherwise play that into the file that takes its place.
    """
    to_the_millisecond = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"[:-3]
    former = store.with_name(f"{store.name}.{to_the_millisecond}")
    existed = store.exists()
    for suffix in _FILE_SUFFIXES:
        with suppress(FileNotFoundError):
            Path(f"{store}{suffix}").rename(f"{former}{suffix}")
    return former if existed else None


def _read_counters(store: Path) -> tuple[int, list[Version]]:
    """Returns a store's last seq and its plans' versions. Raises StoreError if the file is not a readable store."""
    with reading(store) as db:
        return _last_seq(db), _plan_versions(db)


def _last_seq(db: Database) -> int:
    return int(db.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'journal'").fetchone()[0])


def _plan_versions(db: Database) -> list[Version]:
    query = """
        SELECT shop, kind, json_extract(payload, '$.version')
        FROM retained JOIN shops ON name = shop WHERE channel = 'plan'
    """
    return [Version(*row) for row in db.execute(query)]
