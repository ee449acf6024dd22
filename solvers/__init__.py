"""Scheduling numerics, usable without the daemon. Each package has a Problem, a Result and a solve()."""

from solvers.arrays import Bools, Floats, Ints
from solvers.budget import Budget
from solvers.parallel import spread

__all__ = ["Bools", "Budget", "Floats", "Ints", "spread"]
