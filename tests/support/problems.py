"""Assembly problems for the solver's tests."""

from solvers.assembly import Machine, Mode, Operation, Order, Problem


def one_machine(*jobs, calendar=None, **fields):
    """An order of one operation for each (duration, due, earliness cost, tardiness cost)."""
    operations = [Operation(n, [Mode(0, job[0])]) for n, job in enumerate(jobs)]
    return Problem([Machine(calendar)], [Order(*job[1:]) for job in jobs], operations, **fields)
