"""A model as the solver's problem: each item has a stock at each place, and activities move between stocks."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from daemon.capacity.reading import users_first
from daemon.contract.study import NOTHING, Branch, Enterprise, Offer, Part, Study, Workstation
from solvers import capacity as solver


class Label(NamedTuple):
    """What an activity is, in the model's words."""

    what: Literal["buy", "subcontract", "make", "sell"]
    item: str
    #: None for a subcontractor.
    place: str | None


class Translation:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._stocks: dict[tuple[str, str | None], int] = {}
        self._activities: list[solver.Activity] = []
        self._choices: list[solver.Choice] = []
        #: By item: where it comes from and where it is needed, in the order of the file.
        self._sources, self._users = (defaultdict[str, dict[str | None, None]](dict) for _ in range(2))
        #: By activity. Shipping and grouping have none.
        self.labels: dict[int, Label] = {}
        self._trade()
        self._make()
        self._ship()
        enterprises = list(map(_enterprise, study.enterprises.values()))
        trees = {"sell": study.scenarios.demand, "buy": study.scenarios.supply}
        leaves = [list(self._leaves(what, branches, 1.0, {})) for what, branches in trees.items() if branches]
        self.problem = solver.Problem(enterprises, self._activities, study.period or 1.0, self._choices, leaves)

    def _trade(self) -> None:
        for name, supplier in self._study.suppliers.items():
            for item, offer in supplier.materials.items():
                self._buy(Label("buy", item, name), offer)
        for name, customer in self._study.customers.items():
            for item, demand in customer.demand.items():
                sold = {self._take(item, name): -1.0}
                sale = solver.Activity(demand.price, sold, demand.quantity, demand.cv, is_sale=True)
                self._add(sale, Label("sell", item, name))

    def _buy(self, label: Label, offer: Offer) -> None:
        limit = math.inf if offer.limit is None else offer.limit
        self._add(solver.Activity(-offer.price, {self._give(label.item, label.place): 1.0}, limit, offer.cv), label)

    def _make(self) -> None:
        """Users come first, so that it is known where a part is needed, and how often its option is chosen."""
        study, usual = self._study, defaultdict[str, float](float)
        for item, demand in (pair for customer in study.customers.values() for pair in customer.demand.items()):
            usual[item] += demand.quantity
        for name in (name for name in users_first(study) if name in study.parts):
            part, choice = study.parts[name], None
            for item, units in part.inputs:
                usual[item] += units * usual[name]
            if part.one_of:
                choice = len(self._choices)
                self._choices.append(solver.Choice(list(part.one_of.values()), round(min(max(1, usual[name]), 1e9))))
            if part.subcontract:
                self._buy(Label("subcontract", name, None), part.subcontract)
            self._routes(name, part, choice)
        for place in self._users[NOTHING]:
            self._add(solver.Activity(0.0, {self._stock(NOTHING, place): 1.0}))

    def _routes(self, name: str, part: Part, choice: int | None) -> None:
        def inputs(place: str | None) -> tuple[dict[int, float], list[int]]:
            taken = {self._take(item, place): -units for item, units in part.all_of.items()}
            return taken, [self._take(item, place) for item in part.one_of]

        for place, route in part.made_by.items():
            workstations, (taken, options) = self._study.enterprises[place].workstations, inputs(place)
            given = route.times if route.times is not None else {w.name: w.process_time for w in workstations}
            times = {w: given.get(own.name) or 0.0 for w, own in enumerate(workstations)}
            stocks, enterprise = {self._give(name, place): 1.0, **taken}, list(self._study.enterprises).index(place)
            job = solver.Activity(
                -route.cost, stocks, enterprise=enterprise, times=times, choice=choice, options=options
            )
            self._add(job, Label("make", name, place))
        if not part.made_by and (part.all_of or part.one_of):
            for user in self._users[name]:
                taken, options = inputs(user)
                self._add(solver.Activity(0.0, {self._stock(name, user): 1.0, **taken}, choice=choice, options=options))

    def _ship(self) -> None:
        costs = {(way.from_, way.to): way.cost for way in self._study.transport}
        for item, sources in self._sources.items():
            for source, user in ((s, u) for s in sources for u in self._users[item] if s != u):
                moved = {self._stock(item, source): -1.0, self._stock(item, user): 1.0}
                self._add(solver.Activity(-costs.get((source or "", user or ""), 0.0), moved))

    def _leaves(
        self, what: str, branches: Sequence[Branch], probability: float, factors: Mapping[int, float]
    ) -> Iterator[solver.Outcome]:
        total = sum(branch.probability for branch in branches)
        for branch in branches:
            named, chance = branch.factors.get, probability * branch.probability / total
            own = {
                a: factors.get(a, 1.0)
                * branch.factor
                * math.prod(named(n or "", 1.0) for n in {label.item, label.place})
                for a, label in self.labels.items()
                if label.what == what
            }
            yield from (
                self._leaves(what, branch.branches, chance, own) if branch.branches else [solver.Outcome(chance, own)]
            )

    def _add(self, activity: solver.Activity, label: Label | None = None) -> None:
        if label:
            self.labels[len(self._activities)] = label
        self._activities.append(activity)

    def _stock(self, item: str, place: str | None) -> int:
        return self._stocks.setdefault((item, place), len(self._stocks))

    def _give(self, item: str, place: str | None) -> int:
        self._sources[item][place] = None
        return self._stock(item, place)

    def _take(self, item: str, place: str | None) -> int:
        self._users[item][place] = None
        return self._stock(item, place)


def _enterprise(enterprise: Enterprise) -> solver.Enterprise:
    workstations = [_workstation(own, enterprise.max_utilization) for own in enterprise.workstations]
    limit = enterprise.max_cycle_time or math.inf
    return solver.Enterprise(workstations, enterprise.throughput, enterprise.arrival_cv, limit)


def _workstation(own: Workstation, max_utilization: float) -> solver.Workstation:
    keys = set(solver.Technology._fields)
    usual = own.model_dump(include=keys, exclude_none=True)
    kinds = [usual | kind.model_dump(include=keys, exclude_none=True) for kind in own.technologies or [own]]
    return solver.Workstation(
        [solver.Technology(**kind) for kind in kinds],
        own.process_time or 0.0,
        own.min_machines,
        own.max_machines,
        own.max_utilization or max_utilization,
        own.time_cv,
    )
