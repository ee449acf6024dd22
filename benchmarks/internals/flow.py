"""The flow solver's own table of lateness costs, so that no benchmark works it out again."""

from solvers.flow.tables import due_date_costs

__all__ = ["due_date_costs"]
