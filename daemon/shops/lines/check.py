"""Verifies a plan's published rows against the config and the settled plan, without the solver's help."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from daemon.contract.lines import LinePlan, LinesPlan, LinesSettings


def faults(plan: LinesPlan, settled: LinesPlan | None, settings: LinesSettings) -> Iterator[str]:
    if [row.line for row in plan.lines] != list(settings.lines):
        yield "not every line has one plan"
        return
    earlier = {row.line: row for row in settled.lines} if settled and settled.shift_start == plan.shift_start else {}
    routes = defaultdict(list)
    for row in plan.lines:
        yield from _line(plan, row, settings, earlier.get(row.line))
        for family, share in row.shares.items():
            routes[family].append(share)
    for family, shares in routes.items():
        if len(shares) > 2 or abs(sum(shares) - 1) > 1e-6 or min(shares) <= 0:
            yield f"{family} is not wholly sent to one or two lines"
    for waiting in plan.backlog:
        if waiting.jobs and (waiting.family in routes) == (waiting.family in plan.deferred):
            yield f"{waiting.family} has jobs, and must be either sent to a line or deferred"
    slots = (slot for row in plan.lines for slot in row.slots[1:])
    if plan.part_swaps != sum(len(s.chassis_on + s.chassis_off + s.components_on + s.components_off) for s in slots):
        yield "part_swaps is not what the slots add up to"


def _line(plan: LinesPlan, row: LinePlan, settings: LinesSettings, earlier: LinePlan | None) -> Iterator[str]:
    name, slots, line, setup = row.line, row.slots, settings.lines[row.line], settings.setup_time
    edges = [plan.shift_start, *(moment for slot in slots for moment in (slot.start, slot.end)), plan.shift_end]
    if edges[::2] != edges[1::2] or any(slot.end <= slot.start for slot in slots):
        yield f"the slots of {name} do not cover the shift back to back"
    for old, new in pairwise(slots):
        if new.start > plan.as_of and not new.reported:
            if len(set(new.families) - set(old.families)) > 1 or new.end - new.start < setup:
                yield f"{name} has two changeovers at once"
            parts = {part for family in new.families for part in settings.families[family].components}
            if len(new.families) > line.lanes or len(parts) > line.bins:
                yield f"{name} has no room for {', '.join(new.families)}"
    stays = Counter[str]()
    for slot in slots:
        stays.update(dict.fromkeys(slot.families, slot.end - slot.start))
    # Starts are rounded to whole seconds.
    if short := [family for family in row.shares if stays[family] < 2 * setup - 1]:
        yield f"{name} is sent {short[0]}, which does not stay for twice the setup time"
    if len(row.shares) > (settings.max_families_per_line or len(row.shares)):
        yield f"{name} is sent too many families"
    if earlier and not plan.thawed:
        kept = {(slot.start, frozenset(slot.families)) for slot in slots}
        done = {frozenset(slot.families) for slot in slots if slot.start <= max(plan.as_of, plan.shift_start)}
        for slot in earlier.slots[1:]:
            families = frozenset(slot.families & settings.families.keys())
            if (
                plan.as_of < slot.start < plan.frozen_until
                and (slot.start, families) not in kept
                and families not in done
            ):
                yield f"a frozen changeover of {name} has moved, and nothing is thawed"
