"""Orders made up from a log of reports, for a plant that has kept neither due dates nor standard times."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from daemon.contract.values import stamp
from daemon.tables.orders import Drafted
from daemon.tables.reports import Log, Spell
from daemon.tables.routings import Json


def orders_from(log: Log, lead_time: float) -> Iterator[Drafted]:
    """Each comes in with its first report. Operations overlap on a real floor, so they follow as they ended."""
    routings: dict[str, dict[str, Sequence[Spell]]] = defaultdict(dict)
    for (order, operation), spells in sorted(log.items(), key=lambda item: item[1][-1][:2]):
        routings[order][operation] = spells
    lots, machines, quantities = defaultdict(list), defaultdict[str, set[str | None]](set), dict[str, int]()
    for (order, _), spells in log.items():
        quantities[order] = max(quantities.get(order, 0), *(s.record.values.get("order_quantity", 0) for s in spells))
    for (order, operation), spells in log.items():
        lots[operation].append((quantities[order], sum(spell.ended - spell.started for spell in spells)))
        machines[operation].update(spell.record.values.get("machine") for spell in spells)
    standards = {name: _standard(name, lots[name], sorted(filter(None, machines[name]))) for name in lots}
    for order, routing in routings.items():
        came, first = min(((s.started, s.record) for spells in routing.values() for s in spells), key=lambda s: s[0])
        if first.has("start", "end"):
            event = {"type": "order.created", "at": first.values["start"], "order": order}
            event |= {"due": stamp(round(came + lead_time)), "operations": [standards[name] for name in routing]}
            yield Drafted(event | ({"quantity": quantities[order]} if quantities[order] else {}), first)


def _standard(name: str, lots: Sequence[tuple[int, float]], machines: Sequence[str]) -> Json:
    """A fixed time and a time for each piece by least squares, neither below 0, and the spread around them."""
    pieces, worked = np.array(lots, float).T
    slope = np.polyfit(pieces, worked, 1)[0] if len(lots) > 2 and np.ptp(pieces) else 0.0
    each = float(np.clip(slope, 0, worked.sum() / max(1, pieces.sum())))
    fixed = max(0.0, worked.mean() - each * pieces.mean())
    expected = fixed + each * pieces
    cv = np.sqrt(((worked - expected) ** 2).sum() / max(1, (expected**2).sum()))
    time = f"{fixed:.0f}s"
    where = {"machines": dict.fromkeys(machines, time)} if machines else {"duration": time}
    return {"id": name, **where, **({"per_piece": f"{each:.2f}s"} if each else {}), "cv": round(min(float(cv), 3), 2)}
