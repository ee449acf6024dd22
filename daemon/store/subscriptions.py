"""Remembers every topic filter to which the daemon has subscribed, to tell its own events from another daemon's."""

from sqlite_utils import Database

from daemon.contract.config import Config
from daemon.contract.topics import Address
from daemon.store import extracts


class Subscriptions:
    """The `subscriptions` table.

    Nothing is deleted from it, since a broker keeps a subscription in the session after its shop or its prefix has left
    the config.
    """

    def __init__(self, db: Database) -> None:
        self._db = db

    def record(self, config: Config) -> dict[str, Address]:
        """Adds the filters of a config, and returns all that there have been, each with its shop and channel."""
        shops = [*extracts.shops(self._db), *config.shops]
        insert = "INSERT OR REPLACE INTO subscriptions VALUES (?, ?, ?)"
        for topic_filter, address in config.topics.inbound(shops).items():
            self._db.execute(insert, (topic_filter, address.shop, address.channel))
        rows = self._db.execute("SELECT filter, shop, channel FROM subscriptions")
        return {topic_filter: Address(shop, channel) for topic_filter, shop, channel in rows}
