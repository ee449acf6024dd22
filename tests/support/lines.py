"""Drives the small shop of mixed-model lines, and builds its events and problems. Times are in hours."""

import numpy as np

from benchmarks.instances.basic_shops import LINES
from benchmarks.instances.events import at, event, hour
from solvers.lines import Family, Line, Lot, Problem
from tests.support.shop import Shop


class LinesShop(Shop):
    """A `Shop` with the settings of `LINES`, except for those that it is given."""

    def __init__(self, store=None, **settings):
        super().__init__(store, **LINES | settings)

    def slots(self, line):
        """Returns the line's planned slots, each as its starting hour and its families' names in one string."""
        [row] = [row for row in self.plan["lines"] if row["line"] == line]
        return [(round(hour(slot["start"]), 4), "".join(slot["families"])) for slot in row["slots"]]

    def lines_of(self, family):
        """Returns the family's planned share for each line that has one."""
        return {row["line"]: row["shares"][family] for row in self.plan["lines"] if family in row["shares"]}


def jobs(name, when=0, due=None, **items):
    """Returns an `order.created` event. Each further keyword names a family, and gives its number of jobs."""
    due_date = {} if due is None else {"due": at(due)}
    return event("order.created", when, order=name, items=items, **due_date)


def made(when, order, family, quantity):
    """Returns an `operation.completed` event for that many of an order's jobs."""
    return event("operation.completed", when, order=order, family=family, quantity=quantity)


def mounted(when, line, families):
    """Returns a `line.mounted` event, which says what families are on the line's lanes."""
    return event("line.mounted", when, line=line, families=list(families))


def problem_of(settings, seed=0, **fields):
    """Returns one shift of a shop as a problem for the solver, with further `fields` of the problem.

    Each family has a backlog of four lots, whose mean age is 10 hours. Together they hold about 1.6 hours of its
    demand, which is a fifth of a shift's.
    """
    rng = np.random.default_rng(seed)
    families = [Family(**family) for family in settings["families"].values()]
    lots = [
        Lot(number, 1 + rng.poisson(0.4 * family.demand), -age)
        for number, family in enumerate(families)
        for age in rng.exponential(10, size=4)
    ]
    lines = [Line(**line) for line in settings["lines"].values()]
    return Problem(settings["shift"], settings["setup_time"], lines, families, lots, **fields)
