"""Wakes the shops that are on the wall clock: at each shift end, and every so often."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from daemon.contract.config import Config
from daemon.shops.calendar import Calendars


class Tick(NamedTuple):
    shop: str
    refresh: bool


class ShiftEndTrigger(BaseTrigger):  # type: ignore[misc]
    """Follows the calendar itself: a cron trigger knows no closed days, and fires twice when the clocks go back."""

    def __init__(self, calendars: Calendars) -> None:
        self._calendars = calendars

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        end = next(self._calendars.shift_ends((previous_fire_time or now).timestamp()), None)
        return datetime.fromtimestamp(end.at, UTC) if end else None


@contextmanager
def timers(config: Config, tell: Callable[[Tick], None]) -> Iterator[None]:
    """A tick only says that it is time. The engine raises every shift end since the last, so none is lost."""
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
    for name, settings in config.shops.items():
        if settings.clock == "wall":
            scheduler.add_job(tell, IntervalTrigger(seconds=settings.refresh, timezone=UTC), [Tick(name, True)])
            if settings.calendars_worked:
                scheduler.add_job(tell, ShiftEndTrigger(Calendars(settings)), [Tick(name, False)])
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown()
