"""The store is one SQLite file with the journal, the plans to start from, and the messages still to be sent."""

from daemon.store.files import StoreError, StoreUnavailable
from daemon.store.store import Store

__all__ = ["Store", "StoreError", "StoreUnavailable"]
