"""Which machines to buy: a supply chain's profit and each enterprise's cycle time, after Küttner and Majak."""

from solvers.capacity.front import Front, Point, front
from solvers.capacity.problem import Activity, Choice, Enterprise, Outcome, Problem, Technology, Unservable, Workstation
from solvers.capacity.queueing import Line, Load, Performance, perform
from solvers.capacity.result import Chain, Interval, Result, Site, Surrogate
from solvers.capacity.solve import solve

__all__ = [
    "Activity",
    "Chain",
    "Choice",
    "Enterprise",
    "Front",
    "Interval",
    "Line",
    "Load",
    "Outcome",
    "Performance",
    "Point",
    "Problem",
    "Result",
    "Site",
    "Surrogate",
    "Technology",
    "Unservable",
    "Workstation",
    "front",
    "perform",
    "solve",
]
