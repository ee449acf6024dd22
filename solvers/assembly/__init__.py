"""Job shops and engineer-to-order assembly with uncertain durations: machines, sequence and release times."""

from solvers.assembly.change import Baseline, moved
from solvers.assembly.compilation import warm_up
from solvers.assembly.cost import Cost
from solvers.assembly.forecast import Forecast, forecast, timetable
from solvers.assembly.hedging import Unknowns, allowing_for
from solvers.assembly.loading import backward_loading
from solvers.assembly.network import Timetable
from solvers.assembly.offsets import twkcp
from solvers.assembly.problem import Machine, Mode, Operation, Order, Problem, Target
from solvers.assembly.repair import repair
from solvers.assembly.sampler import remaining_work
from solvers.assembly.schedule import Schedule
from solvers.assembly.solve import Method, Result, solve

__all__ = [
    "Baseline",
    "Cost",
    "Forecast",
    "Machine",
    "Method",
    "Mode",
    "Operation",
    "Order",
    "Problem",
    "Result",
    "Schedule",
    "Target",
    "Timetable",
    "Unknowns",
    "allowing_for",
    "backward_loading",
    "forecast",
    "moved",
    "remaining_work",
    "repair",
    "solve",
    "timetable",
    "twkcp",
    "warm_up",
]
