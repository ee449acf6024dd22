"""The shops of a running daemon, kept in step with the store whatever fails."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from daemon.contract.config import Config
from daemon.contract.topics import Message
from daemon.engine import Engine, ShopEngine
from daemon.engine.changes import ChangeLog
from daemon.engine.memory import MemoryBudget
from daemon.service.host_memory import HostMemory
from daemon.shops import open_shop
from daemon.store import Store, StoreError

log = logging.getLogger(__name__)

Action = Callable[[ShopEngine], list[Message]]


class Shops:
    """An engine changes as it works, so after a rollback it is thrown away and read anew from the store."""

    def __init__(self, config: Config, store: Store, witness: Callable[[list[Message]], None]) -> None:
        """`witness` is told of messages once they are committed."""
        self._config, self._store, self._witness = config, store, witness
        self._posted: list[Message] = []
        self._change_logs: dict[str, ChangeLog] = {}
        #: Alerts that were raised while the store could not be written. The next commit adds them to the change log.
        self.unrecorded: list[Message] = []
        for name, settings in config.shops.items():
            open_shop(name, settings, {}).warm_up()  # first, as the solvers are part of the daemon's idle size
        self.budget, self._host = MemoryBudget(), HostMemory()
        with store.transaction():
            #: Empty from a transaction that has failed until the next.
            self.engines = Engine(config, store.journal, self.budget).shops
        self._update_budget()

    def reconfigure(self, config: Config) -> list[str]:
        """Returns the shops that are new or changed. Raises ConfigError, and changes nothing, if one does not fit."""
        changed = {name: shop for name, shop in config.shops.items() if shop != self._config.shops.get(name)}
        try:
            with self._store.transaction():
                engines = self.engines | Engine(replace(config, shops=changed), self._store.journal, self.budget).shops
            self._config, self.engines = config, {name: engines[name] for name in config.shops if name in engines}
        finally:
            self._update_budget()
        self._change_logs = {name: log for name, log in self._change_logs.items() if name in config.shops}
        return list(changed)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with self._store.transaction():
                self.engines = self.engines or Engine(self._config, self._store.journal, self.budget).shops
                self._update_budget()
                for name in self.engines.keys() - self._change_logs.keys():
                    self._change_logs[name] = ChangeLog(self.engines[name].planner.settled)
                self._record(self.unrecorded)
                yield
        except BaseException:
            self.engines, self.budget.accounts, self._change_logs, self._posted = {}, {}, {}, []
            raise
        posted, self._posted, self.unrecorded = self._posted, [], []
        self._witness(posted)

    def post(self, messages: list[Message]) -> None:
        self._store.outbox.post(messages)
        self._record(messages)
        self._posted += messages

    def _update_budget(self) -> None:
        self.budget.accounts = {name: engine.account for name, engine in self.engines.items()}
        self.budget.limit = self._host.for_shops(self._config.max_memory)

    def _record(self, messages: list[Message]) -> None:
        for (shop, channel, _), payload in messages:
            if channel in ("plan", "alerts") and shop in self._change_logs:
                for item in self._change_logs[shop].hear(payload):
                    self._store.changes.add(shop, item)

    def attempt(
        self, name: str, action: Action, instead: Callable[[ShopEngine, Exception], list[Message]]
    ) -> list[Message]:
        """A fault in replan's own code undoes this one action. Raised, it would come back at every start."""
        try:
            with self._store.transaction():
                self.post(messages := action(self.engines[name]))
        except StoreError:
            raise
        except Exception as error:
            log.exception("%s: a fault in replan", name, extra={"shop": name})
            # The fault may be a lack of memory, so the old engine goes, with the frames that hold it, before the new.
            fault = error.with_traceback(None)
        else:
            return messages
        del self.engines[name], self.budget.accounts[name]
        gc.collect()
        self.engines[name] = ShopEngine(name, self._config.shops[name], self._store.journal, self.budget)
        self.post(messages := instead(self.engines[name], fault))
        return messages
