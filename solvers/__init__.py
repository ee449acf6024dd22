"""Holds the four solvers, which can be used without the daemon. Each has a Problem, a Result and a solve()."""

from solvers.arrays import Bools, Floats, Ints
from solvers.budget import Budget
from solvers.parallel import spread

__all__ = ["Bools", "Budget", "Floats", "Ints", "spread"]
