"""Reads a model, and finds the faults that only show between its tables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from daemon.contract.config import ConfigError, or_else, parse_toml, validate
from daemon.contract.faults import Place, show, spell, suggest
from daemon.contract.study import NOTHING, Branch, Study
from daemon.contract.values import Reading, parse_id, parse_unit

Faults = Iterator[tuple[Place, str]]


def parse_study(text: str) -> Study:
    raw, faults = parse_toml(text), list[str]()
    if "shops" in raw and "enterprises" not in raw:
        raise ConfigError(["is a daemon's config, not a model; for advice on one of its shops, give it with --config"])
    suppliers = raw["suppliers"].values() if isinstance(raw.get("suppliers"), dict) else ()
    names = {
        "enterprises": _names(raw, "enterprises"),
        "parts": [*_names(raw, "parts"), *(name for own in suppliers for name in _names(own, "materials")), NOTHING],
        "places": [name for table in ("suppliers", "enterprises", "customers") for name in _names(raw, table)],
    }
    reading = Reading(or_else(parse_unit, raw.get("time_unit"), Reading.unit), names=names)
    if study := validate(Study, raw, (), reading, faults):
        found = (*_loops(study), *_routes(study), *_chain(study), *_places(study), *_trees(study))
        faults += [f"{spell(place)}: {fault}" for place, fault in found]
    if faults or study is None:
        raise ConfigError(faults)
    return study


def users_first(study: Study) -> list[str]:
    """Every part and material before those that it is made of."""
    inputs = {name: [item for item, _ in part.inputs] for name, part in study.parts.items()}
    return list(TopologicalSorter(inputs).static_order())[::-1]


def _names(raw: Any, table: str) -> list[str]:
    members = raw.get(table) if isinstance(raw, dict) else None
    return [or_else(parse_id, name, name) for name in members] if isinstance(members, dict) else []


def _loops(study: Study) -> Faults:
    try:
        users_first(study)
    except CycleError as error:
        loop = error.args[1][::-1]
        key = "all_of" if loop[1] in study.parts[loop[0]].all_of else "one_of"
        yield ("parts", loop[0], key, loop[1]), f"makes a loop, {' needs '.join(loop)}; take one of them out"


def _routes(study: Study) -> Faults:
    for name, enterprise in study.enterprises.items():
        routes = {part: own.made_by[name] for part, own in study.parts.items() if name in own.made_by}
        known = [workstation.name for workstation in enterprise.workstations]
        if not routes and enterprise.throughput is None:
            mend = "add its jobs for each time unit, or name it in a part's `made_by`"
            yield ("enterprises", name, "throughput"), f"missing; {mend}"
        for part, route in routes.items():
            for step in (step for step in route.times or () if step not in known):
                fault = f"{name} has no workstation {show(step)}; {suggest(step, known)}"
                yield ("parts", part, "made_by", name, "times"), fault
        if not routes or any(route.times is None for route in routes.values()):
            mend = "add a job's mean time there" + ", or give each part that is made there its `times`" * bool(routes)
            for w in (w for w, own in enumerate(enterprise.workstations) if own.process_time is None):
                yield ("enterprises", name, "workstations", w, "process_time"), f"missing; {mend}"


def _chain(study: Study) -> Faults:
    if not (study.parts or study.suppliers or study.customers):
        return
    if not study.customers:
        yield ("customers",), "missing, so nothing would be made; add one, with its `demand`"
    if study.period is None:
        yield ("period",), "missing; add the working time of a machine in the period that demand and costs are for"
    if NOTHING in study.parts:
        yield ("parts", NOTHING), "is the name of the option that takes nothing; give the part another"
    for name in (name for name, customer in study.customers.items() if NOTHING in customer.demand):
        yield ("customers", name, "demand", NOTHING), "is the option that takes nothing; name a part"
    for name in (name for name, supplier in study.suppliers.items() if NOTHING in supplier.materials):
        yield ("suppliers", name, "materials", NOTHING), "is the option that takes nothing; give it another name"
    for name, enterprise in study.enterprises.items():
        for w, own in enumerate(enterprise.workstations):
            costs = [own.machine_cost if k.machine_cost is None else k.machine_cost for k in own.technologies or [own]]
            if own.max_machines is None and 0 in costs:
                fault = "its machines cost nothing, so the chain would take any number; add `max_machines`, or a cost"
                yield ("enterprises", name, "workstations", w), fault


def _places(study: Study) -> Faults:
    tables: dict[str, Collection[str]] = {
        "suppliers": study.suppliers,
        "enterprises": study.enterprises,
        "customers": study.customers,
    }
    first: dict[str, str] = {}
    for table, name in ((table, name) for table, names in tables.items() for name in names):
        if first.setdefault(name, table) != table:
            yield (table, name), f"is also one of the {first[name]}; give each a name of its own"
    ways = [(way.from_, way.to) for way in study.transport]
    for n, (source, target) in enumerate(ways):
        if source in study.customers or target in study.suppliers or source == target:
            mend = "goods go from a supplier or enterprise to another enterprise or a customer"
            yield ("transport", n), f"nothing goes from {source} to {target}; {mend}"
        elif ways.index((source, target)) < n:
            yield ("transport", n), f"{source} to {target} is there twice; keep one"


def _trees(study: Study) -> Faults:
    asked = {name for customer, own in study.customers.items() for name in (customer, *own.demand)}
    offers = ((supplier, *offer) for supplier, own in study.suppliers.items() for offer in own.materials.items())
    limited = {name for supplier, item, offer in offers if offer.limit is not None for name in (supplier, item)}
    trees: Mapping[str, tuple[Sequence[Branch], set[str], str]] = {
        "demand": (study.scenarios.demand, asked, "customer, or part that one asks for"),
        "supply": (study.scenarios.supply, limited, "supplier or material with a `limit`"),
    }
    for key, (branches, known, what) in trees.items():
        if branches and not known:
            yield ("scenarios", key), f"there is no {what}, so this changes nothing; add one, or leave this out"
        else:
            yield from _factors(("scenarios", key), branches, known, what)


def _factors(place: Place, branches: Sequence[Branch], known: set[str], what: str) -> Faults:
    for n, branch in enumerate(branches):
        for name in (name for name in branch.factors if name not in known):
            yield (*place, n, "factors"), f"{show(name)} is no {what}; {suggest(name, known)}"
        yield from _factors((*place, n, "branches"), branch.branches, known, what)
