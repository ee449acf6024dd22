"""The ledger of pieces: how many good ones reach each operation of an order, and how many units come out at its end.

Good pieces are what flows, and scrap matters only through what is then missing. Most operations work on the whole lot,
and pass on what they finish. One with a fixed `quantity` may work on a part of the lot only: it reworks some pieces, is
one half of a split, or remakes what was lost. Such a part lot is carried beside the whole one, and is settled at the
next operation that takes the whole lot again.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from daemon.contract.routings import Operation
from daemon.shops.assembly.progress import PieceCount
from daemon.shops.assembly.routing import Step

#: Stands for the raw material, where the name of an operation would.
START = ""


class Addition(NamedTuple):
    """The change to an order that brought an operation which it did not have at first."""

    at: float
    seq: int
    #: Whether the same change took work away from other operations, as it does when it splits a lot.
    splits: bool


class PartLot(NamedTuple):
    """Some pieces on their way through one or more operations that have a fixed quantity."""

    #: The first of those operations.
    operation: Operation
    #: The whole-lot operation that the pieces came from.
    source: str
    good: int
    scrap: int


class Supply(NamedTuple):
    """What leaves an operation."""

    #: In units of the order, by each whole-lot operation that it comes from. Fractions are pieces of a unit.
    units: Mapping[str, float]
    #: By the name of their first operation.
    part_lots: Mapping[str, PartLot]


class PieceLedger:
    """Follows one order. Call `receives` and then `book` for each of its steps, inputs first."""

    def __init__(
        self,
        quantity: int,
        operations: Mapping[str, Operation],
        steps: Mapping[str, Step],
        additions: Mapping[str, Addition],
        was_lowered: bool,
    ) -> None:
        """`was_lowered` says that the order's quantity was once higher, so that surplus pieces are left behind."""
        self._quantity, self._operations, self._steps = quantity, operations, steps
        self._additions, self._was_lowered = additions, was_lowered
        self._leaving: dict[str, Supply] = {}
        #: The operations that make up for missing pieces.
        self.remakes: set[str] = set()

    def receives(self, name: str) -> int:
        """Returns the good pieces that reach an operation."""
        operation, supply = self._operations[name], self._entering(self._steps[name].after)
        if operation.quantity is None:
            return _whole(self._settle(supply) * operation.per_unit)
        lot = self._lot_that_reaches(operation, supply)
        return min(operation.quantity, lot.good) if lot else operation.quantity

    def book(self, name: str, count: PieceCount, is_done: bool) -> None:
        """Records what an operation has passed on, or is expected to."""
        operation, supply = self._operations[name], self._entering(self._steps[name].after)
        if self._is_part_lot(operation):
            lot = self._lot_that_reaches(operation, supply)
            lot = lot or PartLot(operation, min(supply.units, key=supply.units.__getitem__), 0, 0)
            lot = lot._replace(good=count.passed_on, scrap=lot.scrap + count.scrap)
            self._leaving[name] = Supply(supply.units, {**supply.part_lots, lot.operation.id: lot})
            return
        units = count.passed_on / self._pieces_per_unit(name)
        if operation.quantity is not None:
            # It has its own number of pieces, but cannot bring back the units that its inputs have lost.
            reaching = self._settle(supply)
            scrapped = count.scrap / self._pieces_per_unit(name) if reaching < self._quantity else 0
            units = min(units, max(0.0, reaching - scrapped))
        elif self._was_lowered and not is_done:
            units = min(units, self._quantity)
        self._leaving[name] = Supply({name: units}, {})

    def units_out(self, replaced: Collection[str]) -> int:
        """Returns the order's good units. `replaced` are operations whose output a change has taken out of use."""
        used = {name for step in self._steps.values() for name in step.after}
        last = [name for name in self._steps if name not in used]
        supply = self._entering([name for name in last if name not in replaced] or last)
        return min(self._quantity, _whole(self._settle(supply)))

    def _entering(self, inputs: Collection[str]) -> Supply:
        if len(inputs) == 1:
            return self._leaving[next(iter(inputs))]
        units, lots = dict[str, float](), dict[str, PartLot]()
        for supply in (self._leaving[name] for name in inputs):
            units.update(supply.units)
            for name, lot in supply.part_lots.items():
                lots[name] = min(lot, lots.get(name, lot), key=lambda lot: lot.good)
        return Supply(units or {START: self._quantity}, lots)

    def _is_part_lot(self, operation: Operation) -> bool:
        if operation.quantity is None:
            return False
        is_small = operation.quantity < self._quantity * operation.per_unit
        return is_small or bool(operation.remake) or operation.id in self._additions

    def _lot_that_reaches(self, operation: Operation, supply: Supply) -> PartLot | None:
        """Operations in a row work on the same pieces if they have the same quantity and came with the same change."""
        if not self._is_part_lot(operation):
            return None
        for lot in supply.part_lots.values():
            came_together = self._additions.get(lot.operation.id) == self._additions.get(operation.id)
            if came_together and lot.operation.quantity == operation.quantity:
                return lot
        return None

    def _pieces_per_unit(self, name: str) -> int:
        """A fixed quantity has as many for each unit as it can give them all. The rest is an allowance for scrap."""
        if name == START:
            return 1
        operation = self._operations[name]
        if operation.quantity is None or "per_unit" in operation.model_fields_set:
            return operation.per_unit
        return max(1, operation.quantity // self._quantity)

    def _settle(self, supply: Supply) -> float:
        """Returns the units for which there is something of everything, once the part lots have joined the whole."""
        if not supply.part_lots and (len(supply.units) == 1 or min(supply.units.values()) == self._quantity):
            return min(supply.units.values())
        # An operation that feeds another of the inputs has its losses, and their remakes, counted in that one.
        units = {name: count for name, count in supply.units.items() if not self._feeds(name, supply.units)}
        for lot in supply.part_lots.values():
            short = self._topped_up_by(lot, units)
            size = self._lot_size_per_unit(lot, short)
            if self._is_remake(lot, short, units[short] * size, (self._quantity - units[short]) * size):
                self.remakes.add(lot.operation.id)
                units[short] += lot.good / size
            elif (lost := (lot.operation.quantity or 0) - lot.good) > 0:
                size = max(self._lot_size_per_unit(lot, lot.source), self._pieces_per_unit(lot.operation.id))
                had = units.get(lot.source, supply.units[lot.source])
                # Pieces that never reached it are missing from its count, but have been taken off once already.
                never_came = min(max(0, lost - lot.scrap), max(0.0, self._quantity - supply.units[lot.source]) * size)
                units[lot.source] = max(0.0, had - (lost - never_came) / size)
        return min(units.values())

    def _topped_up_by(self, lot: PartLot, units: Mapping[str, float]) -> str:
        """Of the inputs that are short, it is one whose work the lot repeats, or else the scarcest."""
        return min(units, key=lambda n: (units[n] >= self._quantity, not self._repeats(lot, n), units[n]))

    def _lot_size_per_unit(self, lot: PartLot, joins: str) -> int:
        own = "per_unit" in lot.operation.model_fields_set
        return lot.operation.per_unit if own else self._pieces_per_unit(joins)

    def _is_remake(self, lot: PartLot, joins: str, there: float, missing: float) -> bool:
        """Unless the operation says, it is one if it was added for just what is missing, or repeats the lost work."""
        operation, addition = lot.operation, self._additions.get(lot.operation.id)
        if operation.remake is not None or addition is None or addition.splits:
            return bool(operation.remake)
        pieces, missing = operation.quantity or 0, round(missing)
        return pieces == missing or (pieces <= 2 * missing and pieces != round(there) and self._repeats(lot, joins))

    def _repeats(self, lot: PartLot, name: str) -> bool:
        """Says whether the lot begins on a machine that did some of the work up to and including that operation."""
        stations = {mode.machine for mode in self._steps[lot.operation.id].modes}
        earlier = (step for step in self._steps.values() if step.id == name or self._feeds(step.id, [name]))
        return any(mode.machine in stations for step in earlier if step.id != lot.operation.id for mode in step.modes)

    def _feeds(self, name: str, users: Iterable[str]) -> bool:
        if name == START:
            return any(user != START for user in users)
        bit, upstream = self._upstream
        return any(upstream[user] & bit[name] for user in users if user != START)

    @cached_property
    def _upstream(self) -> tuple[dict[str, int], dict[str, int]]:
        """A bit for each step, and for each step the bits of all those that feed it."""
        bit, upstream = {name: 1 << n for n, name in enumerate(self._steps)}, dict.fromkeys(self._steps, 0)
        for step in self._steps.values():
            for name in step.after:
                upstream[step.id] |= bit[name] | upstream[name]
        return bit, upstream


def _whole(pieces: float) -> int:
    return math.floor(pieces + 1e-6)
