"""Counts how many good pieces reach each operation of an order, and how many units come out at its end.

Good pieces are what flows, and scrap matters only through what is then missing. Most operations work on the whole lot,
and pass on what they finish. One with a fixed `quantity` may work on a part of the lot only: it reworks some pieces, is
one half of a split, or remakes what was lost. Such a part lot is carried beside the whole one, and is merged into it at
the next operation that takes the whole lot again.

A unit is one of what the customer ordered. An operation may need several pieces for each.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from daemon.contract.routings import Operation
from daemon.shops.assembly.progress import PieceCount
from daemon.shops.assembly.routing import Step

#: This stands for the raw material, where the id of an operation would.
RAW_MATERIAL = ""
#: An added operation that does not say what it is for may remake up to this many times the missing pieces.
MAX_REMAKE_FACTOR = 2
#: A count that is less than this short of a whole number is that number, with a floating-point error.
ROUNDING_TOLERANCE = 1e-6


class Addition(NamedTuple):
    """A change that gave an order an operation which it did not have at first."""

    at: float
    seq: int
    #: Whether the same change took work away from other operations, as it does when it splits a lot.
    splits: bool


class PartLot(NamedTuple):
    """A batch of pieces on its way through one or more operations that have a fixed quantity."""

    #: The first of those operations.
    operation: Operation
    #: The id of the whole-lot operation that the pieces came from.
    source: str
    good: int
    scrap: int


class Supply(NamedTuple):
    """The pieces that leave or enter an operation."""

    #: The units of the order that each whole-lot operation supplies, by its id. A fraction is some pieces of a unit.
    units: Mapping[str, float]
    #: The part lots, by the id of their first operation.
    part_lots: Mapping[str, PartLot]


class PieceLedger:
    """A ledger that follows one order's pieces. Call `receives` and then `record` for each step, predecessors first."""

    def __init__(
        self,
        quantity: int,
        operations: Mapping[str, Operation],
        steps: Mapping[str, Step],
        additions: Mapping[str, Addition],
        was_lowered: bool,
    ) -> None:
        """Opens the ledger for an order of `quantity` units. The mappings go by step id.

        `was_lowered` says that the quantity was once higher, so that unfinished steps leave surplus pieces behind.
        """
        self._quantity = quantity
        self._operations = operations
        self._steps = steps
        self._additions = additions
        self._was_lowered = was_lowered
        self._leaving: dict[str, Supply] = {}
        #: The operations that have been found to make up for missing pieces. It is complete after `units_out`.
        self.remakes: set[str] = set()

    def receives(self, name: str) -> int:
        """Returns how many good pieces reach an operation."""
        operation = self._operations[name]
        supply = self._combined_supply(self._steps[name].after)
        if operation.quantity is None:
            return _round_down(self._complete_units(supply) * operation.per_unit)
        lot = self._continued_lot(operation, supply)
        return min(operation.quantity, lot.good) if lot else operation.quantity

    def record(self, name: str, count: PieceCount, is_done: bool) -> None:
        """Records what an operation has passed on, or is expected to."""
        operation = self._operations[name]
        supply = self._combined_supply(self._steps[name].after)
        if self._is_part_lot(operation):
            lot = self._continued_lot(operation, supply)
            if lot is None:
                scarcest = min(supply.units, key=supply.units.__getitem__)
                lot = PartLot(operation, source=scarcest, good=0, scrap=0)
            lot = lot._replace(good=count.passed_on, scrap=lot.scrap + count.scrap)
            self._leaving[name] = Supply(supply.units, {**supply.part_lots, lot.operation.id: lot})
            return
        units = count.passed_on / self._pieces_per_unit(name)
        if operation.quantity is not None:
            # It has its own number of pieces, but cannot bring back the units that its predecessors have lost.
            reaching = self._complete_units(supply)
            scrapped = count.scrap / self._pieces_per_unit(name) if reaching < self._quantity else 0
            units = min(units, max(0.0, reaching - scrapped))
        elif self._was_lowered and not is_done:
            units = min(units, self._quantity)
        self._leaving[name] = Supply({name: units}, {})

    def units_out(self, formerly_feeding: Collection[str]) -> int:
        """Returns the good units that the order's last operations deliver, up to its quantity.

        `formerly_feeding` are operations that fed others before the order was changed. If one of them has no successor
        any more, the change has replaced it, and its output does not count.
        """
        with_successor = {name for step in self._steps.values() for name in step.after}
        last = [name for name in self._steps if name not in with_successor]
        delivering = [name for name in last if name not in formerly_feeding] or last
        return min(self._quantity, _round_down(self._complete_units(self._combined_supply(delivering))))

    def _combined_supply(self, names: Collection[str]) -> Supply:
        """Returns what those operations supply together. With none, that is raw material for the whole quantity."""
        if len(names) == 1:
            return self._leaving[next(iter(names))]
        units: dict[str, float] = {}
        lots: dict[str, PartLot] = {}
        for name in names:
            supply = self._leaving[name]
            units.update(supply.units)
            for first, lot in supply.part_lots.items():
                # A part lot that arrives along several paths counts once, with its lowest count.
                if first not in lots or lot.good <= lots[first].good:
                    lots[first] = lot
        return Supply(units or {RAW_MATERIAL: self._quantity}, lots)

    def _is_part_lot(self, operation: Operation) -> bool:
        """Returns whether an operation has its own quantity, and that is short of the lot, a remake or added later."""
        if operation.quantity is None:
            return False
        is_small = operation.quantity < self._quantity * operation.per_unit
        return is_small or bool(operation.remake) or operation.id in self._additions

    def _continued_lot(self, operation: Operation, supply: Supply) -> PartLot | None:
        """Returns the part lot that an operation goes on with, if any.

        Operations in a row work on the same pieces if they have the same quantity and came with the same change.
        """
        if not self._is_part_lot(operation):
            return None
        for lot in supply.part_lots.values():
            came_together = self._additions.get(lot.operation.id) == self._additions.get(operation.id)
            if came_together and lot.operation.quantity == operation.quantity:
                return lot
        return None

    def _pieces_per_unit(self, name: str) -> int:
        """Returns how many of an operation's pieces go into one unit.

        Unless it says, a fixed quantity is shared evenly among the units, and what is left is an allowance for scrap.
        """
        if name == RAW_MATERIAL:
            return 1
        operation = self._operations[name]
        if operation.quantity is None or "per_unit" in operation.model_fields_set:
            return operation.per_unit
        return max(1, operation.quantity // self._quantity)

    def _complete_units(self, supply: Supply) -> float:
        """Returns the units for which there is enough of every part, once the part lots have joined the whole."""
        if not supply.part_lots and (len(supply.units) == 1 or min(supply.units.values()) == self._quantity):
            return min(supply.units.values())
        # An operation that feeds another of the suppliers has its losses, and their remakes, counted in that one.
        units = {name: count for name, count in supply.units.items() if not self._feeds(name, supply.units)}
        for lot in supply.part_lots.values():
            target = self._top_up_target(lot, units)
            per_unit = self._lot_pieces_per_unit(lot, target)
            present = units[target] * per_unit
            missing = (self._quantity - units[target]) * per_unit
            if self._is_remake(lot, target, present, missing):
                self.remakes.add(lot.operation.id)
                units[target] += lot.good / per_unit
            else:
                self._deduct_losses(lot, supply, units)
        return min(units.values())

    def _deduct_losses(self, lot: PartLot, supply: Supply, units: dict[str, float]) -> None:
        """Takes off `units` what a part lot has lost of the pieces that it took from its source."""
        lost = (lot.operation.quantity or 0) - lot.good
        if lost <= 0:
            return
        per_unit = max(self._lot_pieces_per_unit(lot, lot.source), self._pieces_per_unit(lot.operation.id))
        supplied = supply.units[lot.source]
        # Pieces that never reached it are missing from its count, but have been taken off once already.
        never_came = min(max(0, lost - lot.scrap), max(0.0, self._quantity - supplied) * per_unit)
        units[lot.source] = max(0.0, units.get(lot.source, supplied) - (lost - never_came) / per_unit)

    def _top_up_target(self, lot: PartLot, units: Mapping[str, float]) -> str:
        """Returns the supplier that a lot would make up for: a short one whose work it repeats, or the scarcest."""
        return min(units, key=lambda name: (units[name] >= self._quantity, not self._repeats(lot, name), units[name]))

    def _lot_pieces_per_unit(self, lot: PartLot, joins: str) -> int:
        """Returns a part lot's pieces for each unit. Unless it says, they are those of the operation that it joins."""
        if "per_unit" in lot.operation.model_fields_set:
            return lot.operation.per_unit
        return self._pieces_per_unit(joins)

    def _is_remake(self, lot: PartLot, joins: str, present: float, missing: float) -> bool:
        """Returns whether a part lot makes new pieces, given those that are present and missing where it joins.

        Unless its operation says, it does if it was added for just what is missing, or repeats the lost work for not
        many more. One for just the pieces that are present is taken to work on those.
        """
        operation = lot.operation
        addition = self._additions.get(operation.id)
        if operation.remake is not None or addition is None or addition.splits:
            return bool(operation.remake)
        pieces = operation.quantity or 0
        if pieces == round(missing):
            return True
        return pieces <= MAX_REMAKE_FACTOR * round(missing) and pieces != round(present) and self._repeats(lot, joins)

    def _repeats(self, lot: PartLot, name: str) -> bool:
        """Returns whether the lot begins on a machine that did some of the work up to and including that operation."""
        stations = {mode.machine for mode in self._steps[lot.operation.id].modes}
        earlier = (step for step in self._steps.values() if step.id == name or self._feeds(step.id, [name]))
        return any(mode.machine in stations for step in earlier if step.id != lot.operation.id for mode in step.modes)

    def _feeds(self, name: str, others: Iterable[str]) -> bool:
        """Returns whether an operation is upstream of any of the others. The raw material is upstream of them all."""
        if name == RAW_MATERIAL:
            return any(other != RAW_MATERIAL for other in others)
        return any(self._upstream_bits[other] & self._bit[name] for other in others if other != RAW_MATERIAL)

    @cached_property
    def _bit(self) -> dict[str, int]:
        """A bit of its own for each step, so that a set of steps is one integer."""
        return {name: 1 << n for n, name in enumerate(self._steps)}

    @cached_property
    def _upstream_bits(self) -> dict[str, int]:
        """For each step, the bits of all the steps upstream of it."""
        upstream = dict.fromkeys(self._steps, 0)
        for step in self._steps.values():
            for predecessor in step.after:
                upstream[step.id] |= self._bit[predecessor] | upstream[predecessor]
        return upstream


def _round_down(pieces: float) -> int:
    return math.floor(pieces + ROUNDING_TOLERANCE)
