"""Parallel mixed-model lines: which families are on which lanes through a shift, after Heath and Morrice."""

from solvers.lines.floor import Worked, work
from solvers.lines.fluid import Cost, Result
from solvers.lines.problem import Family, Line, Lot, Problem, Schedule, Slot
from solvers.lines.solve import PROCEDURES, repair, solve, warm_up

__all__ = [
    "PROCEDURES",
    "Cost",
    "Family",
    "Line",
    "Lot",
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
