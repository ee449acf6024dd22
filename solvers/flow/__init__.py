"""A solver for make-to-order flow shops, which plans quantities, overtime and deliveries by cycle.

The method is Chang and Hsieh's Lagrangian relaxation ("Order and production scheduling/rescheduling for flow shops").
To read the source, begin with `problem` and `solve`. Then `data` and `paths` define what the other modules work on.
"""

from solvers.flow.cost import Cost
from solvers.flow.parameters import Parameters
from solvers.flow.problem import Group, HorizonTooShort, Order, Problem, Product, Schedule, Step
from solvers.flow.result import Result
from solvers.flow.solve import repair, solve, warm_up
from solvers.flow.tables import TIME_TOLERANCE, buffer_levels, demand_matrix

__all__ = [
    "TIME_TOLERANCE",
    "Cost",
    "Group",
    "HorizonTooShort",
    "Order",
    "Parameters",
    "Problem",
    "Product",
    "Result",
    "Schedule",
    "Step",
    "buffer_levels",
    "demand_matrix",
    "repair",
    "solve",
    "warm_up",
]
