"""A solver that says which machines to buy, by Küttner and Majak's two-level planning.

The upper level plans a supply chain for profit under uncertainty (`investment` and `flows`). The lower level weighs
each enterprise's machine cost against its cycle time (`queueing` and `front`). `coordination` makes the two agree.
"""

from solvers.capacity.front import Front, Method, Point, front
from solvers.capacity.parameters import Parameters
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
    "Method",
    "Outcome",
    "Parameters",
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
