"""Holds the engines of a running daemon, and keeps them in step with the store whatever fails."""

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

#: A function that works on a shop's engine, and returns the messages to publish.
EngineAction = Callable[[ShopEngine], list[Message]]
#: A function that is given a fresh engine and the error that an action raised, and returns the messages to publish.
EngineFallback = Callable[[ShopEngine, Exception], list[Message]]


class ShopEngines:
    """Holds each shop's engine, and runs work on the engines in transactions of the store.

    An engine changes as it works, so after a rollback it is thrown away and read anew from the store.
    """

    def __init__(self, config: Config, store: Store, on_commit: Callable[[list[Message]], None]) -> None:
        """Compiles the solvers and loads the shops. `on_commit` is given the messages of each transaction after it."""
        self._config = config
        self._store = store
        self._on_commit = on_commit
        #: The messages that have been posted in the transaction that is under way.
        self._posted: list[Message] = []
        self._change_logs: dict[str, ChangeLog] = {}
        #: Alerts that were raised while the store could not be written. The next commit adds them to the change log.
        self.unrecorded_alerts: list[Message] = []
        for name, settings in config.shops.items():
            open_shop(name, settings, {}).warm_up()  # first, as the solvers are part of the daemon's idle size
        self.budget = MemoryBudget()
        self._host_memory = HostMemory()
        with store.transaction():
            #: The engines by shop. This is empty from a transaction that has failed until the next one begins.
            self.engines = self._load(config)
        self._update_budget()

    def reconfigure(self, config: Config) -> list[str]:
        """Loads the shops that are new or changed in the config and returns their names, and drops those that are gone.

        Raises ConfigError, and changes nothing, if a shop's settings do not fit what the store holds.
        """
        changed = {name: shop for name, shop in config.shops.items() if shop != self._config.shops.get(name)}
        try:
            with self._store.transaction():
                engines = self.engines | self._load(replace(config, shops=changed))
            self._config = config
            self.engines = {name: engines[name] for name in config.shops if name in engines}
        finally:
            self._update_budget()
        self._change_logs = {name: changes for name, changes in self._change_logs.items() if name in config.shops}
        return list(changed)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Opens a transaction in which the engines may be changed. If it fails, all of them are thrown away."""
        try:
            with self._store.transaction():
                if not self.engines:
                    self.engines = self._load(self._config)
                self._update_budget()
                for name in self.engines.keys() - self._change_logs.keys():
                    self._change_logs[name] = ChangeLog(self.engines[name].planner.settled)
                self._record_changes(self.unrecorded_alerts)
                yield
        except BaseException:
            self.engines = {}
            self.budget.accounts = {}
            self._change_logs = {}
            self._posted = []
            raise
        committed = self._posted
        self._posted = []
        self.unrecorded_alerts = []
        self._on_commit(committed)

    def post(self, messages: list[Message]) -> None:
        """Writes messages to the outbox and to the change log. Call it inside `transaction`."""
        self._store.outbox.post(messages)
        self._record_changes(messages)
        self._posted += messages

    def attempt(self, name: str, action: EngineAction, fallback: EngineFallback) -> list[Message]:
        """Runs an action on a shop's engine inside `transaction`, and posts and returns its messages.

        If a fault in replan's own code makes the action raise, only that action is undone: the engine is read anew,
        and `fallback` gives the messages. Were the fault raised, it would come back at every start. A StoreError is
        passed on.
        """
        try:
            with self._store.transaction():
                messages = action(self.engines[name])
                self.post(messages)
        except StoreError:
            raise
        except Exception as error:
            log.exception("%s: a fault in replan", name, extra={"shop": name})
            # The fault may be a lack of memory, so the old engine goes, with the frames that hold it, before the new.
            fault = error.with_traceback(None)
        else:
            return messages
        del self.engines[name]
        del self.budget.accounts[name]
        gc.collect()
        self.engines[name] = ShopEngine(name, self._config.shops[name], self._store.journal, self.budget)
        messages = fallback(self.engines[name], fault)
        self.post(messages)
        return messages

    def _load(self, config: Config) -> dict[str, ShopEngine]:
        return Engine(config, self._store.journal, self.budget).shops

    def _update_budget(self) -> None:
        self.budget.accounts = {name: engine.account for name, engine in self.engines.items()}
        self.budget.limit = self._host_memory.for_shops(self._config.max_memory)

    def _record_changes(self, messages: list[Message]) -> None:
        for address, payload in messages:
            if address.channel in ("plan", "alerts") and address.shop in self._change_logs:
                for change in self._change_logs[address.shop].observe(payload):
                    self._store.changes.add(address.shop, change)
