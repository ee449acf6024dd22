"""Plans the lower level: each enterprise's load, and the machines with which it meets its cycle time."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.front import Front, Method, Point, front
from solvers.capacity.parameters import Parameters
from solvers.capacity.problem import DEFAULT_MAX_MACHINES, Enterprise, Problem, Unservable, Workstation
from solvers.capacity.queueing import Line, Load, least_machines, perform

#: An activity with no more units than this is not done. What is left is the linear program's rounding.
UNITS_TOLERANCE = 1e-9


def jobs_by_activity(problem: Problem, enterprise: int, units: Floats) -> dict[int, float]:
    """Returns the units of those activities that are done, and are jobs in that enterprise."""
    return {
        index: units[index]
        for index, activity in enumerate(problem.activities)
        if activity.enterprise == enterprise and units[index] > UNITS_TOLERANCE
    }


def standalone_line(enterprise: Enterprise) -> Line:
    """Returns an enterprise under its own `throughput` and process times. Without a throughput it has no load."""
    loads = [
        Load(workstation.process_time, visits=1.0 if workstation.process_time and enterprise.throughput else 0.0)
        for workstation in enterprise.workstations
    ]
    return Line(enterprise.workstations, loads, enterprise.throughput or 0.0, enterprise.arrival_cv)


def line_in_chain(problem: Problem, index: int, units: Floats, work: Floats) -> Line:
    """Returns an enterprise under the chain's mean load: `units` by activity, and `work` by workstation of the chain.

    An enterprise in which the chain makes nothing stands alone.
    """
    enterprise = problem.enterprises[index]
    jobs = jobs_by_activity(problem, index, units)
    if not jobs:
        return standalone_line(enterprise)
    counts = np.array(list(jobs.values()))
    loads = []
    for w, total_time in enumerate(work[problem.span(index)]):
        times = np.array([problem.activities[activity].times.get(w, 0.0) for activity in jobs])
        visits = counts[times > 0].sum()
        if visits:
            mix_scv = visits * (counts @ times**2) / (counts @ times) ** 2 - 1
            loads.append(Load(total_time / visits, visits / counts.sum(), mix_cv=math.sqrt(max(0.0, mix_scv))))
        else:
            loads.append(Load(process_time=0.0, visits=0.0))
    throughput = counts.sum() / problem.period if enterprise.throughput is None else enterprise.throughput
    return Line(enterprise.workstations, loads, float(throughput), enterprise.arrival_cv)


class EnterprisePlanner(NamedTuple):
    """Chooses machines for one enterprise under a given load. It is small, so that it can be sent to another process.

    Attributes:
        enterprise: The enterprise's index in the problem, which an `Unservable` from any method names.
        line: Its workstations and their load.
        max_cycle_time: The cycle time that it must meet.
        method: How its fronts are found.
        parameters: The tuning.
    """

    enterprise: int
    line: Line
    max_cycle_time: float
    method: Method
    parameters: Parameters

    def find_front(self, seed: int = 0) -> Front:
        """Returns the line's front."""
        try:
            return front(self.line, self.method, seed, parameters=self.parameters)
        except Unservable as fault:
            raise Unservable(fault.workstation, fault.machines, None, self.enterprise) from None

    def cheapest_within_limit(self, known: Front) -> Point:
        """Returns the cheapest plan that meets the cycle time, given the line's front.

        Without `max_machines` a front ends while jobs still wait, so the plan may lie beyond its end.
        """
        for point in known.points:
            if point.cycle_time <= self.max_cycle_time:
                return point
        line = self.line
        fastest = known.points[-1]
        performance = perform(line, fastest.machines, fastest.technologies)
        is_open_ended = any(workstation.max_machines is None for workstation in line.workstations)
        if is_open_ended and performance.raw_time < self.max_cycle_time:
            workstations = [_widened(*pair) for pair in zip(line.workstations, fastest.machines, strict=True)]
            wider = self._replace(line=line._replace(workstations=workstations))
            return wider.cheapest_within_limit(wider.find_front())

        times = []
        for w, load in enumerate(line.loads):
            speed = line.workstations[w].technologies[fastest.technologies[w]].speed
            times.append(load.weight * (performance.wait[w] + load.process_time / speed))
        raise Unservable(int(np.argmax(times)), None, fastest.cycle_time, self.enterprise)

    def respond(self, machines: Ints, technologies: Ints, keep_technologies: bool) -> Point:
        """Returns the machines that the chain offers, if they carry the load and meet the cycle time.

        Otherwise it returns the cheapest plan that does, and that has no less capacity at any workstation. That may
        change a technology, unless `keep_technologies` forbids it.
        """
        line = self.line
        counts = tuple(machines.tolist())
        chosen = tuple(technologies.tolist())
        if all(count >= least_machines(line, w, chosen[w]) for w, count in enumerate(counts)):
            performance = perform(line, counts, chosen)
            if performance.cycle_time <= self.max_cycle_time:
                return Point(counts, chosen, performance.cost, performance.cycle_time)

        offered = [workstation.technologies[chosen[w]] for w, workstation in enumerate(line.workstations)]
        line = line._replace(floors=[count * offered[w].speed for w, count in enumerate(counts)])
        if keep_technologies:
            fixed = [workstation._replace(technologies=[offered[w]]) for w, workstation in enumerate(line.workstations)]
            line = line._replace(workstations=fixed)
        restricted = self._replace(line=line)
        point = restricted.cheapest_within_limit(restricted.find_front())
        return point._replace(technologies=chosen) if keep_technologies else point


def _widened(workstation: Workstation, machines: int) -> Workstation:
    """Returns the workstation with a maximum far beyond that many machines, if it has none of its own."""
    if workstation.max_machines is not None:
        return workstation
    return workstation._replace(max_machines=min(DEFAULT_MAX_MACHINES, 2 * machines + 10))
