"""Builds the solver's problem from a model: each item has a stock at each place, and activities move between stocks.

An *item* is a part or a material. A *place* is the name of a supplier, enterprise or customer, or None for a
subcontractor.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from daemon.capacity.reading import assemblies_first
from daemon.contract.study import NOTHING, Branch, Enterprise, Offer, Part, Route, Study, Workstation
from solvers import capacity as solver

#: A choice counts as made at most this many times in a period. By then its shares hardly stray at all.
MAX_CHOICE_UNITS = 1e9


class Label(NamedTuple):
    """What an activity is, in the model's words. Its fields are keys of the report's `flows`."""

    what: Literal["buy", "subcontract", "make", "sell"]
    item: str
    #: The supplier, enterprise or customer, or None for a subcontractor.
    place: str | None


class StudyProblemBuilder:
    """The solver's problem for a model, with the labels that lead from its activities back to the model's names.

    Attributes:
        problem: The solver's problem.
        labels: By index of an activity: what it is. Shipping and the grouping of parts have no label.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._stocks: dict[tuple[str, str | None], int] = {}
        self._activities: list[solver.Activity] = []
        self._choices: list[solver.Choice] = []
        #: By item: the places where it arises, and those where it is needed. The inner dicts are ordered sets.
        self._sources: dict[str, dict[str | None, None]] = defaultdict(dict)
        self._destinations: dict[str, dict[str | None, None]] = defaultdict(dict)
        self.labels: dict[int, Label] = {}
        self._add_purchases_and_sales()
        self._add_parts()
        self._add_shipping()
        trees = {"sell": study.scenarios.demand, "buy": study.scenarios.supply}
        self.problem = solver.Problem(
            enterprises=[_enterprise(enterprise) for enterprise in study.enterprises.values()],
            activities=self._activities,
            period=study.period or 1.0,
            choices=self._choices,
            trees=[list(self._leaves(what, branches, 1.0, {})) for what, branches in trees.items() if branches],
        )

    def _add_purchases_and_sales(self) -> None:
        for name, supplier in self._study.suppliers.items():
            for item, offer in supplier.materials.items():
                self._add_purchase(Label("buy", item, name), offer)
        for name, customer in self._study.customers.items():
            for item, demand in customer.demand.items():
                stocks = {self._input_stock(item, name): -1.0}
                sale = solver.Activity(demand.price, stocks, limit=demand.quantity, limit_cv=demand.cv, is_sale=True)
                self._add(sale, Label("sell", item, name))

    def _add_purchase(self, label: Label, offer: Offer) -> None:
        stocks = {self._output_stock(label.item, label.place): 1.0}
        limit = math.inf if offer.limit is None else offer.limit
        self._add(solver.Activity(-offer.price, stocks, limit=limit, limit_cv=offer.cv), label)

    def _add_parts(self) -> None:
        """Adds every way to make, group or subcontract each part.

        A part comes after all that it goes into. By then it is known where it is needed, and how many units of it are.
        """
        study = self._study
        mean_units: dict[str, float] = defaultdict(float)
        for customer in study.customers.values():
            for item, demand in customer.demand.items():
                mean_units[item] += demand.quantity
        for name in assemblies_first(study):
            part = study.parts.get(name)
            if part is None:  # it is a material
                continue
            for item, units in part.inputs:
                mean_units[item] += units * mean_units[name]
            choice = self._add_choice(part, mean_units[name]) if part.one_of else None
            if part.subcontract:
                self._add_purchase(Label("subcontract", name, None), part.subcontract)
            for place, route in part.made_by.items():
                self._add_production(name, part, choice, place, route)
            if not part.made_by and (part.all_of or part.one_of):
                self._add_grouping(name, part, choice)
        # The option that takes nothing is an item that is free wherever it is needed.
        for destination in self._destinations[NOTHING]:
            self._add(solver.Activity(0.0, {self._stock(NOTHING, destination): 1.0}))

    def _add_choice(self, part: Part, mean_units: float) -> int:
        """Adds the choice between the part's options, and returns its index."""
        units = round(min(max(1, mean_units), MAX_CHOICE_UNITS))
        self._choices.append(solver.Choice(list(part.one_of.values()), units))
        return len(self._choices) - 1

    def _add_production(self, name: str, part: Part, choice: int | None, place: str, route: Route) -> None:
        """Adds the making of a part in one enterprise. Without `times`, it takes each workstation's `process_time`."""
        workstations = self._study.enterprises[place].workstations
        if route.times is None:
            times = {w: workstation.process_time or 0.0 for w, workstation in enumerate(workstations)}
        else:
            times = {w: route.times.get(workstation.name) or 0.0 for w, workstation in enumerate(workstations)}
        taken, options = self._inputs(part, place)
        job = solver.Activity(
            margin=-route.cost,
            stocks={self._output_stock(name, place): 1.0, **taken},
            enterprise=list(self._study.enterprises).index(place),
            times=times,
            choice=choice,
            options=options,
        )
        self._add(job, Label("make", name, place))

    def _add_grouping(self, name: str, part: Part, choice: int | None) -> None:
        """Adds a part that nobody makes. It is put together from its inputs, at no cost, wherever it is needed."""
        for destination in self._destinations[name]:
            taken, options = self._inputs(part, destination)
            stocks = {self._stock(name, destination): 1.0, **taken}
            self._add(solver.Activity(0.0, stocks, choice=choice, options=options))

    def _inputs(self, part: Part, place: str | None) -> tuple[dict[int, float], list[int]]:
        """Returns the change that a unit of the part always makes to stocks there, and the stocks of its options."""
        taken = {self._input_stock(item, place): -units for item, units in part.all_of.items()}
        options = [self._input_stock(item, place) for item in part.one_of]
        return taken, options

    def _add_shipping(self) -> None:
        """Adds shipping from each place where an item arises to each other that needs it. It is free by default."""
        costs = {(way.from_, way.to): way.cost for way in self._study.transport}
        for item, sources in self._sources.items():
            for source in sources:
                for destination in self._destinations[item]:
                    if source != destination:
                        stocks = {self._stock(item, source): -1.0, self._stock(item, destination): 1.0}
                        self._add(solver.Activity(-costs.get((source or "", destination or ""), 0.0), stocks))

    def _leaves(
        self, what: str, branches: Sequence[Branch], probability: float, factors: Mapping[int, float]
    ) -> Iterator[solver.Outcome]:
        """Yields the leaves below a node of a scenario tree, which scales the activities that are labelled `what`.

        `probability` and `factors` are those of the node itself, multiplied up along the way from the root.
        """
        total = sum(branch.probability for branch in branches)
        for branch in branches:
            branch_probability = probability * branch.probability / total
            branch_factors = {}
            for activity, label in self.labels.items():
                if label.what == what:
                    by_name = math.prod(branch.factors.get(name or "", 1.0) for name in {label.item, label.place})
                    branch_factors[activity] = factors.get(activity, 1.0) * branch.factor * by_name
            if branch.branches:
                yield from self._leaves(what, branch.branches, branch_probability, branch_factors)
            else:
                yield solver.Outcome(branch_probability, branch_factors)

    def _add(self, activity: solver.Activity, label: Label | None = None) -> None:
        if label:
            self.labels[len(self._activities)] = label
        self._activities.append(activity)

    def _stock(self, item: str, place: str | None) -> int:
        """Returns the number of the item's stock at that place, and gives it one if it has none yet."""
        return self._stocks.setdefault((item, place), len(self._stocks))

    def _output_stock(self, item: str, place: str | None) -> int:
        """Returns the number of a stock that an activity adds to, and notes that the item can be shipped from there."""
        self._sources[item][place] = None
        return self._stock(item, place)

    def _input_stock(self, item: str, place: str | None) -> int:
        """Returns the number of a stock that an activity takes from, and notes that the item is needed there."""
        self._destinations[item][place] = None
        return self._stock(item, place)


def _enterprise(enterprise: Enterprise) -> solver.Enterprise:
    return solver.Enterprise(
        workstations=[_workstation(workstation, enterprise.max_utilization) for workstation in enterprise.workstations],
        throughput=enterprise.throughput,
        arrival_cv=enterprise.arrival_cv,
        max_cycle_time=enterprise.max_cycle_time or math.inf,
    )


def _workstation(workstation: Workstation, default_max_utilization: float) -> solver.Workstation:
    """Returns the solver's workstation. A technology takes what it leaves out from its workstation."""
    keys = set(solver.Technology._fields)
    defaults = workstation.model_dump(include=keys, exclude_none=True)
    technologies = []
    for technology in workstation.technologies or [workstation]:
        fields = defaults | technology.model_dump(include=keys, exclude_none=True)
        technologies.append(solver.Technology(**fields))
    return solver.Workstation(
        technologies=technologies,
        process_time=workstation.process_time or 0.0,
        min_machines=workstation.min_machines,
        max_machines=workstation.max_machines,
        max_utilization=workstation.max_utilization or default_max_utilization,
        time_cv=workstation.time_cv,
    )
