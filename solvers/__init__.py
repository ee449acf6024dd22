"""Scheduling numerics, usable without the daemon. Each package has a Problem, a Result and a solve()."""

from solvers.budget import Budget

__all__ = ["Budget"]
