"""Keeps what the latest replans changed, and the latest errors, so that the page still has them after a restart."""

from typing import NamedTuple, TypeVar

from sqlite_utils import Database

from daemon.contract.api import Moves
from daemon.contract.messages import Alert
from daemon.engine.changes import Change


class _ItemKind(NamedTuple):
    #: Its name in the table's `kind` column.
    name: str
    #: Each shop keeps this many of the latest.
    max_kept: int


_KINDS = {Change: _ItemKind("change", 300), Alert: _ItemKind("error", 100), Moves: _ItemKind("moves", 1)}

Item = TypeVar("Item", Change, Alert, Moves)


class ChangeTable:
    """The `changes` table, for the daemon or for a reader of the store."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def add(self, shop: str, item: Change | Alert | Moves) -> None:
        """Stores an item, and drops the oldest of its kind beyond those that are kept."""
        kind = _KINDS[type(item)]
        next_number = "SELECT coalesce(max(number), 0) + 1 FROM changes WHERE shop = ? AND kind = ?"
        [number] = self._db.execute(next_number, (shop, kind.name)).fetchone()
        drop_oldest = "DELETE FROM changes WHERE shop = ? AND kind = ? AND number <= ?"
        self._db.execute(drop_oldest, (shop, kind.name, number - kind.max_kept))
        self._db.execute("INSERT INTO changes VALUES (?, ?, ?, ?)", (shop, kind.name, number, item.model_dump_json()))

    def latest(self, shop: str, model: type[Item]) -> list[Item]:
        """Returns a shop's items of one kind, oldest first."""
        query = "SELECT payload FROM changes WHERE shop = ? AND kind = ? ORDER BY number"
        return [model.model_validate_json(text) for (text,) in self._db.execute(query, (shop, _KINDS[model].name))]
