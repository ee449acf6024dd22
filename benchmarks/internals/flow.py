"""The flow solver's own tables of stock, demand and lateness costs, so that no benchmark works them out again."""

from solvers.flow.plant import buffers, demand_of, lateness

__all__ = ["buffers", "demand_of", "lateness"]
