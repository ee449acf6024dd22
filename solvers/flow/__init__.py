"""Make-to-order flow shops: quantities, overtime and deliveries by cycle, after Chang and Hsieh."""

from solvers.flow.cost import Cost
from solvers.flow.incumbent import Result
from solvers.flow.problem import Group, HorizonTooShort, Order, Problem, Product, Schedule, Step
from solvers.flow.solve import repair, solve, warm_up

__all__ = [
    "Cost",
    "Group",
    "HorizonTooShort",
    "Order",
    "Problem",
    "Product",
    "Result",
    "Schedule",
    "Step",
    "repair",
    "solve",
    "warm_up",
]
