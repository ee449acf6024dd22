"""Joins each shop's state, intake and planner behind the interface that the daemon, replays and simulations drive."""

from collections.abc import Iterable
from datetime import UTC, datetime

from daemon.contract.config import Config, ConfigError
from daemon.contract.events import Entry
from daemon.contract.faults import format_place
from daemon.contract.messages import Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import FIRST_YEAR
from daemon.engine.active_events import ActiveEvents
from daemon.engine.intake import Intake
from daemon.engine.journal import Journal
from daemon.engine.memory import MemoryAccount, MemoryBudget
from daemon.engine.parsing import Submission, parse
from daemon.engine.planner import Planner, Search
from daemon.engine.publisher import error_alert
from daemon.engine.request_handler import RequestHandler
from daemon.shops import open_shop
from daemon.shops.calendar_history import CALENDARS, config_update

#: A wall clock that shows an earlier time has not been set, and the shop's time stands still until it is.
EARLIEST_WALL_TIME = datetime(FIRST_YEAR, 1, 1, tzinfo=UTC).timestamp()


class ShopEngine:
    """The engine of one shop, which takes its events and returns the messages to publish.

    Its methods write to the journal, and the caller must commit that before it sends the messages that they return.
    If a method or the commit fails, the engine no longer matches the journal and has to be made anew.
    """

    def __init__(self, name: str, settings: ShopSettings, journal: Journal, budget: MemoryBudget | None = None) -> None:
        """Rebuilds the shop's state from the journal. Without a `budget`, its memory is not limited."""
        self.name = name
        self.settings = settings
        self._journal = journal

        stored = journal.recall(name, settings.kind)
        self._config_update = config_update(settings, stored.notes, stored.clock)
        journal.save_notes(name, self._config_update.notes)
        updated_notes = {**stored.notes, **self._config_update.notes}
        notes = {key: text for key, text in updated_notes.items() if text is not None}
        #: The notes that a copy of the shop needs to know its working time.
        self._calendar_notes = {key: text for key, text in notes.items() if key[0] == CALENDARS}

        self.shop = open_shop(name, settings, notes)
        for entry in stored.applied:
            self.shop.apply(entry)
        self.planner = Planner(name, settings, self.shop, journal, stored)
        if self._config_update.change and stored.clock is not None:
            self.planner.observe(Entry(stored.seq, stored.clock, self._config_update.change))
        self._events = ActiveEvents(name, settings, self.shop, journal, stored, self.planner, budget or MemoryBudget())
        self._intake = Intake(name, settings, self.shop, journal, self.planner, self._events)

    @property
    def now(self) -> int | None:
        """The shop's time in seconds since 1970, or None until the first tick or event has set it."""
        return self._events.clock.now

    @property
    def parked(self) -> int:
        """The number of events that wait for their order, their operation, or the event that they retract."""
        return self._events.parked.count

    @property
    def account(self) -> MemoryAccount:
        """The estimate of the memory that the shop needs."""
        return self._events.account

    def config_faults(self) -> list[str]:
        """Returns the reasons why the shop cannot go on under its settings, each with its remedy."""
        remedy = "undo that change to the config, and make it again once the order is closed or changed"
        faults = [f"{misfit}; {remedy}" for misfit in self.shop.config_conflicts(self.planner.settled)]
        update = self._config_update
        if not faults and update.removed_machines:
            faults = self.shop.removal_conflicts(update.removed_machines, bool(update.added_machines), self.now or 0)
        return [f"{format_place(('shops', self.name))}: {fault}" for fault in faults]

    def parse(self, item: object, retained: bool = False) -> Submission:
        """Validates a JSON value as an event of this shop. `retained` says that the broker had retained it."""
        return parse(item, self.name, self.settings, retained)

    def take(self, submission: Submission) -> list[Message]:
        """Accepts, parks or rejects a parsed event, and returns the receipts. The plan waits for `repair`."""
        return self._receipt_messages(self._intake.take(submission))

    def tick(self, wall: float, refresh: bool = False) -> list[Message]:
        """Tells a shop on the wall clock the time, and returns the receipts of the shift ends that have passed.

        With `refresh`, the plan is due for a repair even if no event has come. A shop on event time ignores the call.
        """
        if self.settings.clock != "wall":
            return []
        self.planner.stale |= refresh
        if wall < EARLIEST_WALL_TIME and self.now is not None:
            return []
        return self._receipt_messages(self._intake.advance(wall))

    def repair(self) -> list[Message]:
        """Retires old events and repairs the plan, if that is stale. Returns the messages to publish."""
        if not self.planner.stale or self.now is None:
            return []
        expiry_receipts = self._intake.drop_old_events(self.now)
        messages = self._receipt_messages(expiry_receipts) + self.planner.repair(self.now)
        self._journal.save_notes(self.name, self.shop.take_notes())
        return messages

    def conclude(self, search: Search, patient: bool = False) -> list[Message]:
        """Settles the result of a search that has ended, unless it was interrupted. Returns the messages to publish.

        `patient` says that there is time for another search if events have overtaken this one.
        """
        assert self.now is not None
        if search.interrupted:
            return []
        return self.repair() + self.planner.conclude(search, self.now, patient)

    def handler(self, item: object) -> RequestHandler:
        """Returns a handler that holds all that the answer to a request needs, so another thread can work it out."""
        applied = list(self._events.applied.values())
        notes = {**self._calendar_notes, **self.shop.assumptions()}
        return RequestHandler(
            self.name, self.settings, item, applied, notes, self.now, self.planner.context, self._journal
        )

    def settle(self) -> list[Message]:
        """Repairs the plan and runs any search on the calling thread, for a caller that can wait."""
        messages = self.repair()
        if self.planner.wants_search:
            search = self.planner.search()
            search.run()
            messages += self.conclude(search)
        return messages

    def alert(self, code: str, message: str) -> Message:
        """Returns an error alert on this shop's topic that is about the daemon rather than the shop's work."""
        return error_alert(self.name, self.now, code, message)

    def _receipt_messages(self, receipts: Iterable[Receipt]) -> list[Message]:
        return [Message(Address(self.name, "receipts"), receipt) for receipt in receipts]


class Engine:
    """The engines of all the shops in a config, by name in `shops`."""

    def __init__(self, config: Config, journal: Journal, budget: MemoryBudget | None = None) -> None:
        """Rebuilds each shop from the journal and compiles its solver.

        Raises ConfigError if the stored work of a shop does not fit the config.
        """
        self.shops = {name: ShopEngine(name, settings, journal, budget) for name, settings in config.shops.items()}
        faults = [fault for engine in self.shops.values() for fault in engine.config_faults()]
        if faults:
            raise ConfigError(faults)
        for engine in self.shops.values():
            engine.shop.warm_up()
