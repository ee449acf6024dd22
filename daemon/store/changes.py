"""Keeps what the latest replans changed, and the latest errors, so that the page still has them after a restart."""

from typing import TypeVar

from sqlite_utils import Database

from daemon.contract.api import Moves
from daemon.contract.messages import Alert
from daemon.engine.changes import Change

#: By what is kept: its name in the table, and how many of the latest each shop has.
_KINDS = {Change: ("change", 300), Alert: ("error", 100), Moves: ("moves", 1)}

Kept = TypeVar("Kept", Change, Alert, Moves)


class ChangeTable:
    """The `changes` table, for the daemon or for a reader of the store."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def add(self, shop: str, item: Change | Alert | Moves) -> None:
        """Stores an item, and drops the oldest of its kind beyond those that are kept."""
        execute, (kind, kept) = self._db.execute, _KINDS[type(item)]
        last = "SELECT coalesce(max(number), 0) FROM changes WHERE shop = ? AND kind = ?"
        number = execute(last, (shop, kind)).fetchone()[0] + 1
        execute("DELETE FROM changes WHERE shop = ? AND kind = ? AND number <= ?", (shop, kind, number - kept))
        execute("INSERT INTO changes VALUES (?, ?, ?, ?)", (shop, kind, number, item.model_dump_json()))

    def latest(self, shop: str, model: type[Kept]) -> list[Kept]:
        """Returns a shop's items of one kind, oldest first."""
        query = "SELECT payload FROM changes WHERE shop = ? AND kind = ? ORDER BY number"
        return [model.model_validate_json(text) for (text,) in self._db.execute(query, (shop, _KINDS[model][0]))]
