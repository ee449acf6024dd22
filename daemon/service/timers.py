"""Wakes the shops that are on the wall clock: at each shift end, and every so often."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from threading import Event, Thread
from typing import Self

from apscheduler.events import EVENT_SCHEDULER_STARTED
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.blocking import BlockingScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from daemon.contract.config import Config
from daemon.contract.settings import ShopSettings
from daemon.service.inbox import Announcement, Tick
from daemon.shops.calendar import Calendars


class ShiftEndTrigger(BaseTrigger):  # type: ignore[misc]
    """Follows the calendar itself: a cron trigger knows no closed days, and fires twice when the clocks go back."""

    def __init__(self, calendars: Calendars) -> None:
        self._calendars = calendars

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        end = next(self._calendars.shift_ends((previous_fire_time or now).timestamp()), None)
        return datetime.fromtimestamp(end.at, UTC) if end else None


class Timers:
    """A tick only says that it is time. The engine raises every shift end since the last, so none is lost."""

    def __init__(self, config: Config, tell: Callable[[Tick | Announcement], None]) -> None:
        self._tell = tell
        # A job only writes to the inbox, so it runs on the scheduler's own thread.
        defaults = {"misfire_grace_time": None, "coalesce": True}
        self._scheduler = BlockingScheduler(timezone=UTC, job_defaults=defaults, executors={"default": DebugExecutor()})
        self._thread, started = Thread(target=self._scheduler.start, name="timers", daemon=True), Event()
        self._scheduler.add_listener(lambda _: started.set(), EVENT_SCHEDULER_STARTED)
        self._thread.start()
        started.wait()
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._config, add = config, partial(self._scheduler.add_job, self._tell)
        self._scheduler.remove_all_jobs()
        for name, settings in self._on_the_wall_clock.items():
            add(IntervalTrigger(seconds=settings.refresh, timezone=UTC), [Tick(name, True)])
            if settings.calendars_worked:
                add(ShiftEndTrigger(Calendars(settings)), [Tick(name, False)])

    def stepped(self, seconds: float) -> None:
        """APScheduler would wait for the times that it had worked out before."""
        self.reconfigure(self._config)
        news = f"This host's clock has stepped {'ahead' if seconds > 0 else 'back'} by {abs(seconds):,.0f} s"
        for name in self._on_the_wall_clock:
            self._tell(Tick(name, True))
            self._tell(Announcement("clock_stepped", f"{news}, and the plan follows it. If it is wrong, set it", name))

    @property
    def _on_the_wall_clock(self) -> dict[str, ShopSettings]:
        return {name: settings for name, settings in self._config.shops.items() if settings.clock == "wall"}

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scheduler.shutdown()
