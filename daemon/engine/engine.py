"""Joins a shop's state, intake and planner. Every driver goes through this."""

from collections.abc import Iterable
from datetime import UTC, datetime

from daemon.contract.config import Config, ConfigError
from daemon.contract.events import Entry
from daemon.contract.faults import spell
from daemon.contract.messages import Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import FIRST_YEAR
from daemon.engine.intake import Intake
from daemon.engine.journal import Journal
from daemon.engine.memory import MemoryAccount, MemoryBudget
from daemon.engine.parsing import Submission, parse
from daemon.engine.planner import Planner, Search
from daemon.engine.publisher import error_alert
from daemon.engine.request_handler import RequestHandler
from daemon.shops import open_shop
from daemon.shops.calendar_history import CALENDARS, config_update

#: A wall clock before this has not been set, and the shop's time stands still until it is.
EARLIEST = datetime(FIRST_YEAR, 1, 1, tzinfo=UTC).timestamp()


class ShopEngine:
    """The driver commits the journal before it sends what `take` and `tick` return."""

    def __init__(self, name: str, settings: ShopSettings, journal: Journal, budget: MemoryBudget | None = None) -> None:
        self.name, self.settings, self._journal = name, settings, journal
        memory = journal.recall(name, settings.kind)
        self._update = config_update(settings, memory.notes, memory.clock)
        journal.note(name, self._update.notes)
        notes = {key: text for key, text in {**memory.notes, **self._update.notes}.items() if text is not None}
        #: What a copy of the shop needs to know its working time.
        self._calendar_notes = {key: text for key, text in notes.items() if key[0] == CALENDARS}
        self.shop = open_shop(name, settings, notes)
        for entry in memory.applied:
            self.shop.apply(entry)
        self.planner = Planner(name, settings, self.shop, journal, memory)
        if self._update.change and memory.clock is not None:
            self.planner.hear(Entry(memory.seq, memory.clock, self._update.change))
        self._intake = Intake(name, settings, self.shop, journal, memory, self.planner, budget or MemoryBudget())

    @property
    def now(self) -> int | None:
        return self._intake.clock.now

    @property
    def parked(self) -> int:
        return self._intake.parking.count

    @property
    def account(self) -> MemoryAccount:
        """The memory that the shop is reckoned to need."""
        return self._intake.account

    def config_faults(self) -> list[str]:
        """Returns the reasons why the shop cannot go on under its settings, each with its remedy."""
        mend = "undo that change to the config, and make it again once the order is closed or changed"
        faults = [f"{misfit}; {mend}" for misfit in self.shop.misfits(self.planner.settled)]
        if not faults and (removed := self._update.removed_machines):
            faults = self.shop.left_behind(removed, bool(self._update.added_machines), self.now or 0)
        return [f"{spell(('shops', self.name))}: {fault}" for fault in faults]

    def parse(self, item: object, retained: bool = False) -> Submission:
        return parse(item, self.name, self.settings, retained)

    def take(self, submission: Submission) -> list[Message]:
        return self._sent(self._intake.take(submission))

    def tick(self, wall: float, refresh: bool = False) -> list[Message]:
        """Tells a shop on the wall clock the time. With `refresh`, it replans though nothing was heard."""
        if self.settings.clock != "wall":
            return []
        self.planner.stale |= refresh
        return self._sent(self._intake.advance(wall)) if wall >= EARLIEST or self.now is None else []

    def repair(self) -> list[Message]:
        if not self.planner.stale or self.now is None:
            return []
        expired = self._intake.forget(self.now)
        messages = self._sent(expired) + self.planner.repair(self.now)
        self._journal.note(self.name, self.shop.take_notes())
        return messages

    def conclude(self, search: Search, patient: bool = False) -> list[Message]:
        assert self.now is not None
        return [] if search.interrupted else self.repair() + self.planner.conclude(search, self.now, patient)

    def handler(self, item: object) -> RequestHandler:
        """A request with all that its answer needs, so that it can be worked out on another thread."""
        live = list(self._intake.live.values())
        notes = {**self._calendar_notes, **self.shop.assumptions()}
        return RequestHandler(
            self.name, self.settings, item, live, notes, self.now, self.planner.context, self._journal
        )

    def settle(self) -> list[Message]:
        """Repairs and searches in one go, for a driver that can wait."""
        messages = self.repair()
        if self.planner.wants_search:
            search = self.planner.search()
            search.run()
            messages += self.conclude(search)
        return messages

    def alert(self, code: str, message: str) -> Message:
        """About the daemon, not about the shop's work."""
        return error_alert(self.name, self.now, code, message)

    def _sent(self, receipts: Iterable[Receipt]) -> list[Message]:
        return [Message(Address(self.name, "receipts"), receipt) for receipt in receipts]


class Engine:
    """Every shop of a config, as the journal left it, with its solver compiled."""

    def __init__(self, config: Config, journal: Journal, budget: MemoryBudget | None = None) -> None:
        self.shops = {name: ShopEngine(name, shop, journal, budget) for name, shop in config.shops.items()}
        if faults := [fault for engine in self.shops.values() for fault in engine.config_faults()]:
            raise ConfigError(faults)
        for engine in self.shops.values():
            engine.shop.warm_up()
