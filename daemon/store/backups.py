"""Copies a store out while it is in use, and puts a copy back."""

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

#: The latest may be lost with the store, so a restore lifts versions and seqs this far past the last that are known.
LEAP = 1_000_000
_SIDE_FILES = "-wal", "-shm", "-journal"


class Version(NamedTuple):
    shop: str
    kind: str
    number: int


class Restored(NamedTuple):
    #: The last event in the backup.
    seq: int
    #: Where the store that it replaces now is.
    former: Path | None


def back_up(store: Path, target: Path) -> int:
    """Returns the seq of its last event."""
    if target.resolve() in (Path(f"{store.resolve()}{end}") for end in ("", ".lock", *_SIDE_FILES)):
        raise StoreError(f"{target} is part of the store itself; give another file")
    if target.is_file() and target.stat().st_size:
        try:
            _marks(target)
        except StoreError:
            raise StoreError(f"{target} exists and is no backup; give another file, or remove it") from None
    with _copy(store, target) as copy:
        return _last_seq(copy)


def restore(backup: Path, store: Path, published: Iterable[Version]) -> Restored:
    """Plan versions go on above the former store's, and above those that are `published`."""
    if backup.resolve() == store.resolve():
        raise StoreError(f"{backup} is the store itself; give a file that `replan backup` wrote")
    store = store.resolve()
    with locked(store), _copy(backup, store) as copy:
        migrations.apply(copy)
        seq, highest, versions = _last_seq(copy), 0, list[Version]()
        with suppress(StoreError):
            highest, versions = _marks(store)
        with copy.atomic():
            copy.execute("DELETE FROM sqlite_sequence WHERE name = 'journal'")
            copy.execute("INSERT INTO sqlite_sequence VALUES ('journal', ?)", (max(seq, highest) + LEAP,))
            for shop, kind, version in (*_versions(copy), *versions, *published):
                copy.execute("INSERT INTO shops (name, kind) VALUES (?, ?) ON CONFLICT DO NOTHING", (shop, kind))
                lift = "UPDATE shops SET least_version = max(least_version, ?) WHERE name = ?"
                copy.execute(lift, (version + LEAP, shop))
        return Restored(seq, _set_aside(store))


@contextmanager
def _copy(source: Path, target: Path) -> Iterator[Database]:
    """A checked copy, which becomes the target, whole, if nothing is raised."""
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    with reading(source) as original:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.touch(source.stat().st_mode & 0o777 | 0o600)
            with closing(Database(draft, execute_plugins=False)) as copy:
                flush_fully(copy)
                original.conn.backup(copy.conn)
                copy.disable_wal()
                if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise StoreError(f"{source} is damaged ({verdict.splitlines()[-1]}); go back to an earlier backup")
                yield copy
            draft.replace(target)
        except (OSError, sqlite3.OperationalError) as error:
            raise StoreError(f"{target} cannot be written ({error}); check its folder and the free space") from None
        finally:
            for end in ("", *_SIDE_FILES):
                with suppress(OSError):
                    Path(f"{draft}{end}").unlink()


def _set_aside(store: Path) -> Path | None:
    """With its log, which SQLite would otherwise play into the file that takes its place."""
    former, existed = store.with_name(f"{store.name}.{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"[:-3]), store.exists()
    for end in ("", *_SIDE_FILES):
        with suppress(FileNotFoundError):
            Path(f"{store}{end}").rename(f"{former}{end}")
    return former if existed else None


def _marks(store: Path) -> tuple[int, list[Version]]:
    with reading(store) as db:
        return _last_seq(db), _versions(db)


def _last_seq(db: Database) -> int:
    return int(db.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'journal'").fetchone()[0])


def _versions(db: Database) -> list[Version]:
    plans = "SELECT shop, kind, json_extract(payload, '$.version') FROM retained JOIN shops ON name = shop"
    return [Version(*row) for row in db.execute(f"{plans} WHERE channel = 'plan'")]
