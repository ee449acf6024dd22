"""The topics to which the daemon has ever subscribed. They tell its own events from those of another daemon."""

from sqlite_utils import Database

from daemon.contract.config import Config
from daemon.contract.topics import Address
from daemon.store import extracts


class Subscriptions:
    """A broker keeps a subscription in the session after its shop or its prefix has left the config."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def record(self, config: Config) -> dict[str, Address]:
        """Adds the filters of a config, and returns all that there have been, each with its shop and channel."""
        for topic_filter, (shop, channel, _) in config.topics.inbound(
            [*extracts.shops(self._db), *config.shops]
        ).items():
            self._db.execute("INSERT OR REPLACE INTO subscriptions VALUES (?, ?, ?)", (topic_filter, shop, channel))
        rows = self._db.execute("SELECT filter, shop, channel FROM subscriptions")
        return {topic_filter: Address(shop, channel) for topic_filter, shop, channel in rows}
