"""An assembly order: its routing, and how far the floor has come with it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated
from daemon.shops.assembly.progress import PieceCount, Progress, Run
from daemon.shops.assembly.reports import Reading
from daemon.shops.assembly.routing import (
    Step,
)
from daemon.shops.orders import Hold, OrderNews
from daemon.shops.protocol import Closure

#: An order and one of its operations.
Key = tuple[str, str]


class Order(NamedTuple):
    """An order as it stands. It is never changed, so that a search can hold it."""

    terms: AssemblyOrderCreated
    #: Inputs come before their users.
    steps: dict[str, Step]
    #: Of the steps that have started, or are inferred to be done.
    progress: dict[str, Progress]
    #: Of the steps whose number of pieces is known. Empty until something has been reported.
    pieces: dict[str, PieceCount]
    #: How many good units it will have. An order without a quantity has one.
    units: int
    closure: Closure | None
    hold: Hold | None
    #: The moment before which none of its work may start, for its material or a hold.
    opens: int
    news: OrderNews
    #: For each step that waits for any, the nearest steps upstream that are not done.
    waiting_for: Mapping[str, tuple[str, ...]]
    #: What each step's own reports say, before anything is inferred from other steps.
    readings: Mapping[str, Reading]
    #: The steps that make up for missing pieces.
    remakes: frozenset[str]
    #: Each pinned step as it would be without its pin.
    unpinned: Mapping[str, Step]
    #: The runs for which it is not known yet which of several machines they are on, each after its step's name.
    unplaced: Sequence[tuple[str, Run]]

    @property
    def is_held(self) -> bool:
        """Whether it is on hold with no end given."""
        return self.hold is not None and self.hold.until is None

    @property
    def short(self) -> int:
        """How many units it will lack."""
        return (self.terms.quantity or 1) - self.units

    def is_done(self, step: str) -> bool:
        """Says whether the step is reported or inferred to be finished."""
        return step in self.progress and self.progress[step].finish is not None

    def is_under_way(self, step: str) -> bool:
        """Says whether the step has been started, and has been neither paused nor finished since."""
        return step in self.progress and self.progress[step].is_under_way

    def has_row(self, step: str) -> bool:
        """Says whether a plan lists the step. That of a held order does only if it is done or under way."""
        return not self.is_held or self.is_done(step) or self.is_under_way(step)

    def pieces_left(self, step: str) -> int | None:
        """Returns how many pieces the step has still to make, or None if that is not known."""
        return self.pieces[step].left if step in self.pieces else self.steps[step].pieces
