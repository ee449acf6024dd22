"""Defines the store's format as a series of migrations. One that has been released is never changed: add another."""

from sqlite_utils import Database, Migrations

migrations = Migrations("replan")


@migrations(name="0001_first_format")
def _first_format(db: Database) -> None:
    for statement in (
        """CREATE TABLE shops (
            name TEXT PRIMARY KEY,
            kind TEXT NOT NULL,
            clock REAL
        )""",
        """CREATE TABLE journal (
            seq INTEGER PRIMARY KEY AUTOINCREMENT,
            shop TEXT NOT NULL REFERENCES shops (name),
            source TEXT NOT NULL,
            identity TEXT,
            at REAL NOT NULL,
            state TEXT NOT NULL CHECK (state IN ('applied', 'parked', 'retired')),
            body TEXT NOT NULL,
            UNIQUE (shop, source, identity)
        )""",
        "CREATE INDEX journal_by_state ON journal (shop, state, seq)",
        """CREATE TABLE settled_plans (
            shop TEXT PRIMARY KEY REFERENCES shops (name),
            payload TEXT NOT NULL
        )""",
        """CREATE TABLE retained (
            shop TEXT NOT NULL REFERENCES shops (name),
            channel TEXT NOT NULL,
            key TEXT NOT NULL,
            payload TEXT NOT NULL,
            PRIMARY KEY (shop, channel, key)
        )""",
        # A retained topic's row has no payload: it stands for whatever `retained` holds when it is sent.
        """CREATE TABLE outbox (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            shop TEXT NOT NULL,
            channel TEXT NOT NULL,
            key TEXT NOT NULL,
            payload TEXT
        )""",
        "CREATE UNIQUE INDEX outbox_retained ON outbox (shop, channel, key) WHERE payload IS NULL",
    ):
        db.execute(statement)


@migrations(name="0002_notes")
def _notes(db: Database) -> None:
    db.execute(
        """CREATE TABLE notes (
            shop TEXT NOT NULL REFERENCES shops (name),
            subject TEXT NOT NULL,
            number INTEGER NOT NULL,
            payload TEXT NOT NULL,
            PRIMARY KEY (shop, subject, number)
        )"""
    )


@migrations(name="0003_retention")
def _retention(db: Database) -> None:
    for statement in (
        "ALTER TABLE shops ADD COLUMN pruned REAL NOT NULL DEFAULT 0",
        "ALTER TABLE shops ADD COLUMN least_version INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE journal ADD COLUMN retired REAL",
        "UPDATE journal SET retired = (SELECT clock FROM shops WHERE name = journal.shop) WHERE state = 'retired'",
        "CREATE INDEX journal_by_retirement ON journal (shop, retired) WHERE retired IS NOT NULL",
        """CREATE TABLE rejections (
            shop TEXT NOT NULL REFERENCES shops (name),
            number INTEGER NOT NULL,
            at REAL,
            receipt TEXT NOT NULL,
            text TEXT NOT NULL,
            PRIMARY KEY (shop, number)
        )""",
    ):
        db.execute(statement)


@migrations(name="0004_retractions")
def _retractions(db: Database) -> None:
    for statement in (
        # `retracts` is the seq of the event that a retraction names.
        # `retracted_by` is the seq of the retraction that is in force against an event.
        "ALTER TABLE journal ADD COLUMN retracts INTEGER",
        "ALTER TABLE journal ADD COLUMN retracted_by INTEGER",
        "CREATE INDEX journal_by_target ON journal (retracts) WHERE retracts IS NOT NULL",
    ):
        db.execute(statement)


@migrations(name="0005_changes_and_subscriptions")
def _changes_and_subscriptions(db: Database) -> None:
    for statement in (
        """CREATE TABLE changes (
            shop TEXT NOT NULL REFERENCES shops (name),
            kind TEXT NOT NULL,
            number INTEGER NOT NULL,
            payload TEXT NOT NULL,
            PRIMARY KEY (shop, kind, number)
        )""",
        """CREATE TABLE subscriptions (
            filter TEXT PRIMARY KEY,
            shop TEXT NOT NULL,
            channel TEXT NOT NULL
        )""",
    ):
        db.execute(statement)
