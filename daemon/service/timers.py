"""Wakes the shops that are on the wall clock, at each shift end and after each `refresh` period."""

from collections.abc import Callable
from datetime import UTC, datetime
from threading import Event, Thread
from typing import Self

from apscheduler.events import EVENT_SCHEDULER_STARTED
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.blocking import BlockingScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from daemon.contract.config import Config
from daemon.contract.settings import ShopSettings
from daemon.service.inbox import DaemonAlert, TimerTick
from daemon.shops.calendar import Calendars


class ShiftEndTrigger(BaseTrigger):  # type: ignore[misc]
    """An APScheduler trigger that fires at each shift end of a shop's calendars.

    A cron trigger would not do: it knows no closed days, and fires twice when the clocks go back.
    """

    def __init__(self, calendars: Calendars) -> None:
        """Takes the calendars of one shop."""
        self._calendars = calendars

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        """Returns the first shift end after the last firing or, at first, after now. Returns None if there is none."""
        after = previous_fire_time or now
        shift_end = next(self._calendars.shift_ends(after.timestamp()), None)
        return datetime.fromtimestamp(shift_end.at, UTC) if shift_end else None


class Timers:
    """A context manager that puts ticks into the inbox from a thread of its own.

    A tick only has the shop read the clock. The engine then raises every shift end since the last one, so a tick that
    is late or missed loses none.
    """

    def __init__(self, config: Config, notify: Callable[[TimerTick | DaemonAlert], None]) -> None:
        """Starts the thread at once. `notify` puts an item into the inbox."""
        self._notify = notify
        self._scheduler = BlockingScheduler(
            timezone=UTC,
            job_defaults={"misfire_grace_time": None, "coalesce": True},
            # A job only writes to the inbox, so it runs on the scheduler's own thread.
            executors={"default": DebugExecutor()},
        )
        started = Event()
        self._scheduler.add_listener(lambda _: started.set(), EVENT_SCHEDULER_STARTED)
        self._thread = Thread(target=self._scheduler.start, name="timers", daemon=True)
        self._thread.start()
        started.wait()
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """Replaces all timers with those that the config calls for, counted from now."""
        self._config = config
        self._scheduler.remove_all_jobs()
        for name, settings in self._wall_clock_shops.items():
            self._schedule(IntervalTrigger(seconds=settings.refresh, timezone=UTC), TimerTick(name, refresh=True))
            if settings.calendars_worked:
                self._schedule(ShiftEndTrigger(Calendars(settings)), TimerTick(name, refresh=False))

    def on_clock_step(self, seconds: float) -> None:
        """Sets the timers anew after the wall clock has stepped, and has each shop on it replan and raise an alert.

        APScheduler would otherwise wait for the times that it had worked out before the step.
        """
        self.reconfigure(self._config)
        direction = "ahead" if seconds > 0 else "back"
        message = (
            f"This host's clock has stepped {direction} by {abs(seconds):,.0f} s, and the plan follows it. "
            "If it is wrong, set it"
        )
        for name in self._wall_clock_shops:
            self._notify(TimerTick(name, refresh=True))
            self._notify(DaemonAlert(code="clock_stepped", message=message, shop=name))

    def is_alive(self) -> bool:
        """Returns whether the scheduler's thread is still running."""
        return self._thread.is_alive()

    @property
    def _wall_clock_shops(self) -> dict[str, ShopSettings]:
        return {name: settings for name, settings in self._config.shops.items() if settings.clock == "wall"}

    def _schedule(self, trigger: BaseTrigger, tick: TimerTick) -> None:
        self._scheduler.add_job(self._notify, trigger, [tick])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scheduler.shutdown()
