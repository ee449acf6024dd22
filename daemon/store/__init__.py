"""One SQLite file: the journal, the plans to start from, and what is still to be sent."""

from daemon.store.store import Store, StoreError

__all__ = ["Store", "StoreError"]
