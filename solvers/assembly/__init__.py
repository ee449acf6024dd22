"""Schedules job shops and engineer-to-order assembly with uncertain durations: machines, sequence and release times.

Build a problem with `Model`, or from lists with `Problem`. `solve` searches for a schedule, `repair` mends one in
milliseconds, and `timetable`, `forecast` and `simulate` say what one will bring.
"""

from solvers.assembly.binding import Readiness, in_the_way, readiness, unhindered_completions
from solvers.assembly.breakdowns import Breakdown
from solvers.assembly.change import Baseline, moved
from solvers.assembly.compilation import warm_up
from solvers.assembly.construct import backward_loading
from solvers.assembly.cost import Cost
from solvers.assembly.data import NO_FAMILY
from solvers.assembly.elements import Machine, Mode, Names, Operation, Order, Target
from solvers.assembly.forecast import (
    Forecast,
    Simulation,
    dispatch_by_release,
    forecast,
    rough_samples,
    simulate,
    timetable,
    usual_samples,
)
from solvers.assembly.hedging import Unknowns, allowing_for
from solvers.assembly.mean_times import Timetable
from solvers.assembly.model import Model
from solvers.assembly.offsets import twkcp
from solvers.assembly.parameters import (
    CoolingParameters,
    HedgeParameters,
    MoveParameters,
    PaperParameters,
    Parameters,
    PasaParameters,
    PenaltyParameters,
    RepairParameters,
    SearchParameters,
)
from solvers.assembly.problem import Problem
from solvers.assembly.repair import repair
from solvers.assembly.result import Result, ScheduledOperation
from solvers.assembly.sampler import duration_at, remaining_work
from solvers.assembly.schedule import Schedule
from solvers.assembly.solve import Method, solve

__all__ = [
    "NO_FAMILY",
    "Baseline",
    "Breakdown",
    "CoolingParameters",
    "Cost",
    "Forecast",
    "HedgeParameters",
    "Machine",
    "Method",
    "Mode",
    "Model",
    "MoveParameters",
    "Names",
    "Operation",
    "Order",
    "PaperParameters",
    "Parameters",
    "PasaParameters",
    "PenaltyParameters",
    "Problem",
    "Readiness",
    "RepairParameters",
    "Result",
    "Schedule",
    "ScheduledOperation",
    "SearchParameters",
    "Simulation",
    "Target",
    "Timetable",
    "Unknowns",
    "allowing_for",
    "backward_loading",
    "dispatch_by_release",
    "duration_at",
    "forecast",
    "in_the_way",
    "moved",
    "readiness",
    "remaining_work",
    "repair",
    "rough_samples",
    "simulate",
    "solve",
    "timetable",
    "twkcp",
    "unhindered_completions",
    "usual_samples",
    "warm_up",
]
