"""Verifies a plan's published rows against the config and the settled plan, without the solver's help."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from daemon.contract.lines import LinePlan, LinesPlan, LinesSettings

#: A family's shares may miss a sum of 1 by this much.
SHARE_TOLERANCE = 1e-6
#: A stay may be this many seconds too short, because starts are rounded to whole seconds.
STAY_TOLERANCE = 1


def faults(plan: LinesPlan, settled: LinesPlan | None, settings: LinesSettings) -> Iterator[str]:
    """Yields a message for each rule that the plan breaks. `settled` is the plan whose frozen changeovers must stay."""
    if [row.line for row in plan.lines] != list(settings.lines):
        yield "not every line has one plan"
        return
    settled_rows = {}
    if settled and settled.shift_start == plan.shift_start:
        settled_rows = {row.line: row for row in settled.lines}
    for row in plan.lines:
        yield from _slot_faults(plan, row, settings)
        yield from _share_faults(row, settings)
        if row.line in settled_rows and not plan.thawed:
            yield from _frozen_window_faults(plan, row, settled_rows[row.line], settings)
    yield from _routing_faults(plan)
    changeovers = (slot for row in plan.lines for slot in row.slots[1:])
    swapped = (slot.chassis_on + slot.chassis_off + slot.components_on + slot.components_off for slot in changeovers)
    if plan.part_swaps != sum(map(len, swapped)):
        yield "part_swaps is not what the slots add up to"


def _slot_faults(plan: LinesPlan, row: LinePlan, settings: LinesSettings) -> Iterator[str]:
    """Checks that a line's slots cover the shift, and that each changeover still to come can be made."""
    starts = [slot.start for slot in row.slots]
    ends = [slot.end for slot in row.slots]
    is_back_to_back = [plan.shift_start, *ends] == [*starts, plan.shift_end]
    if not is_back_to_back or any(slot.end <= slot.start for slot in row.slots):
        yield f"the slots of {row.line} do not cover the shift back to back"
    line = settings.lines[row.line]
    for old, new in pairwise(row.slots):
        if new.start > plan.as_of and not new.reported:
            incoming = set(new.families) - set(old.families)
            if len(incoming) > 1 or new.end - new.start < settings.setup_time:
                yield f"{row.line} has two changeovers at once"
            components = {component for family in new.families for component in settings.families[family].components}
            if len(new.families) > line.lanes or len(components) > line.bins:
                yield f"{row.line} has no room for {', '.join(new.families)}"


def _share_faults(row: LinePlan, settings: LinesSettings) -> Iterator[str]:
    """Checks that the families which are sent to a line stay on it for long enough, and are not too many."""
    stays = Counter[str]()
    for slot in row.slots:
        stays.update(dict.fromkeys(slot.families, slot.end - slot.start))
    too_short = [family for family in row.shares if stays[family] < 2 * settings.setup_time - STAY_TOLERANCE]
    if too_short:
        yield f"{row.line} is sent {too_short[0]}, which does not stay for twice the setup time"
    if settings.max_families_per_line and len(row.shares) > settings.max_families_per_line:
        yield f"{row.line} is sent too many families"


def _frozen_window_faults(
    plan: LinesPlan, row: LinePlan, settled_row: LinePlan, settings: LinesSettings
) -> Iterator[str]:
    """Checks that each of the settled plan's changeovers in the frozen window is kept, or has been made early."""
    planned = {(slot.start, frozenset(slot.families)) for slot in row.slots}
    reached = {frozenset(slot.families) for slot in row.slots if slot.start <= max(plan.as_of, plan.shift_start)}
    for slot in settled_row.slots[1:]:
        families = frozenset(slot.families & settings.families.keys())
        is_frozen = plan.as_of < slot.start < plan.frozen_until
        if is_frozen and (slot.start, families) not in planned and families not in reached:
            yield f"a frozen changeover of {row.line} has moved, and nothing is thawed"


def _routing_faults(plan: LinesPlan) -> Iterator[str]:
    """Checks that all of a family's jobs go to one or two lines, unless the family is deferred."""
    shares_by_family = defaultdict(list)
    for row in plan.lines:
        for family, share in row.shares.items():
            shares_by_family[family].append(share)
    for family, shares in shares_by_family.items():
        if len(shares) > 2 or abs(sum(shares) - 1) > SHARE_TOLERANCE or min(shares) <= 0:
            yield f"{family} is not wholly sent to one or two lines"
    for backlog in plan.backlog:
        is_sent = backlog.family in shares_by_family
        is_deferred = backlog.family in plan.deferred
        if backlog.jobs and is_sent == is_deferred:
            yield f"{backlog.family} has jobs, and must be either sent to a line or deferred"
