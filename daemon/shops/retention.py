"""Defines which events are old enough for a shop to forget."""

from typing import NamedTuple

from daemon.contract.events import Entry


class RetentionCutoff(NamedTuple):
    """A limit on what a shop may forget: events that happened `before` a moment, and came no later than `seq`."""

    before: int
    seq: int

    def covers(self, entry: Entry) -> bool:
        """Returns whether the event is old enough to be forgotten, by both measures."""
        return entry.at < self.before and entry.seq <= self.seq
