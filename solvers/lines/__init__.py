"""Plans one shift of parallel mixed-model lines: which product families are on which line's lanes, and when.

The model and the procedures `lanes` and `subsets` follow Heath and Morrice (Winter Simulation Conference, 2007).
Describe the shift as a `Problem` and pass it to `solve`. `repair` makes an earlier schedule feasible again, and `work`
simulates a schedule job by job.
"""

from solvers.lines.job_simulation import Worked, work
from solvers.lines.parameters import Parameters
from solvers.lines.problem import Family, Line, Lot, Problem, Schedule, Slot
from solvers.lines.result import Cost, Result
from solvers.lines.solve import PROCEDURES, repair, solve, warm_up

__all__ = [
    "PROCEDURES",
    "Cost",
    "Family",
    "Line",
    "Lot",
    "Parameters",
    "Problem",
    "Result",
    "Schedule",
    "Slot",
    "Worked",
    "repair",
    "solve",
    "warm_up",
    "work",
]
