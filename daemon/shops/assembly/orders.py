"""Defines an assembly order as planning sees it: its steps, and how far the shop floor has come with them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated
from daemon.shops.assembly.progress import PieceCount, Progress, Run
from daemon.shops.assembly.reports import ReportSummary
from daemon.shops.assembly.routing import Step
from daemon.shops.order_status import Closure
from daemon.shops.orders import Hold, OrderNews

#: The id of an order, and that of one of its steps.
Key = tuple[str, str]


class Order(NamedTuple):
    """An order as its events leave it. It is never changed, so a search can hold it. Its mappings go by step id."""

    terms: AssemblyOrderCreated
    #: Its steps, with predecessors before their successors. They allow for lost pieces and for pins.
    steps: dict[str, Step]
    #: The progress of each step that has started, or is inferred to be done.
    progress: dict[str, Progress]
    #: The count of each step whose number of pieces is known. It is empty until something has been reported.
    pieces: dict[str, PieceCount]
    #: How many good units it will have. An order without a quantity has one, unless that is scrapped.
    units: int
    #: Its delivery or cancellation, reported or inferred, or None while it is open.
    closure: Closure | None
    hold: Hold | None
    #: The moment before which none of its work may start, for its material or a hold.
    opens: int
    news: OrderNews
    #: For each step that waits for any, the nearest steps upstream that are not done.
    waiting_for: Mapping[str, tuple[str, ...]]
    #: What each step's own reports say, before anything is inferred from other steps.
    summaries: Mapping[str, ReportSummary]
    #: The steps that make up for missing pieces.
    remakes: frozenset[str]
    #: Each pinned step as it would be without its pin.
    unpinned: Mapping[str, Step]
    #: The runs for which it is not known yet which of several machines they are on, each with its step's id.
    unplaced: Sequence[tuple[str, Run]]

    @property
    def is_held(self) -> bool:
        """Whether the order is on hold with no end given."""
        return self.hold is not None and self.hold.until is None

    @property
    def is_cancelled(self) -> bool:
        """Whether the order has been closed without a delivery."""
        return self.closure is not None and self.closure.status == "cancelled"

    @property
    def units_short(self) -> int:
        """The number of ordered units that the order will lack."""
        return (self.terms.quantity or 1) - self.units

    def is_done(self, step: str) -> bool:
        """Returns whether the step is reported or inferred to be finished."""
        return step in self.progress and self.progress[step].finish is not None

    def is_under_way(self, step: str) -> bool:
        """Returns whether the step has been started, and has been neither paused nor finished since."""
        return step in self.progress and self.progress[step].is_under_way

    def has_row(self, step: str) -> bool:
        """Returns whether a plan lists the step. It lists that of a held order only if it is done or under way."""
        return not self.is_held or self.is_done(step) or self.is_under_way(step)

    def pieces_left(self, step: str) -> int | None:
        """Returns how many pieces the step has still to make, or None if that is not known."""
        return self.pieces[step].left if step in self.pieces else self.steps[step].pieces
