"""The compiled passes once more in plain numpy, for shops without calendars: slow, and easy to believe."""

import numpy as np


def arcs(problem, schedule):
    latest, waits = {}, {}
    for i in schedule.sequence.tolist():
        machine = schedule.machine[i]
        queued = [] if problem.machines[machine].unlimited or machine not in latest else [latest[machine]]
        waits[i] = list(dict.fromkeys([*problem.operations[i].after, *queued]))
        latest[machine] = i
    return waits


class Twin:
    def __init__(self, problem, schedule):
        self.problem, self.waits = problem, arcs(problem, schedule)
        self.users = [[] for _ in problem.operations]
        self.last_steps = [[] for _ in problem.orders]
        for i, operation in enumerate(problem.operations):
            for before in operation.after:
                self.users[before].append(i)
        for i, operation in enumerate(problem.operations):
            if not self.users[i]:
                self.last_steps[operation.order].append(i)

    def times(self, release, durations):
        start, end = np.empty_like(durations), np.empty_like(durations)
        for i, waits in self.waits.items():
            start[i] = max(release[i], self.problem.operations[i].not_before)
            for before in waits:
                np.maximum(start[i], end[before], out=start[i])
            np.add(start[i], durations[i], out=end[i])
        return start, end

    def cost(self, release, durations):
        start, end = self.times(release, durations)
        complete = [end[steps].max(axis=0) for steps in self.last_steps]
        total = 0.0
        for i, operation in enumerate(self.problem.operations):
            used = start[self.users[i]].max(axis=0) if self.users[i] else complete[operation.order]
            total += operation.holding_cost * (used - end[i]).mean()
        for order, done in zip(self.problem.orders, complete, strict=True):
            total += np.maximum(
                order.tardiness_cost * (done - order.due), order.earliness_cost * (order.due - done)
            ).mean()
        return total

    def gradient(self, release, durations):
        start, end = self.times(release, durations)
        samples = np.arange(durations.shape[1])
        holding = np.array([operation.holding_cost for operation in self.problem.operations])
        pull = np.zeros_like(durations) - holding[:, None]
        for i, users in enumerate(self.users):
            if len(users) == 1:
                pull[users[0]] += holding[i]
            elif users:
                pull[np.array(users)[start[users].argmax(axis=0)], samples] += holding[i]
        for order, steps in zip(self.problem.orders, self.last_steps, strict=True):
            slope = np.where(end[steps].max(axis=0) >= order.due, order.tardiness_cost, -order.earliness_cost)
            pull[np.array(steps)[end[steps].argmax(axis=0)], samples] += slope + holding[steps].sum()
        for i, waits in reversed(self.waits.items()):
            for before in waits:
                handed = pull[i] * (end[before] == start[i])
                pull[before] += handed
                pull[i] -= handed
        return pull.mean(axis=1)
