"""The annealer's incremental passes, the graph driver and the event simulator must give the same times."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.small_problems import random_problem, under_way, with_changeovers, without_waiting_costs
from solvers import Budget
from solvers.assembly import (
    Breakdown,
    Machine,
    Mode,
    Operation,
    Order,
    Problem,
    dispatch_by_release,
    forecast,
    repair,
    simulate,
    timetable,
)
from solvers.assembly.graph import build_graph, latest_starts, single_path
from solvers.assembly.objective import Objective
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import to_schedule, to_solution
from solvers.assembly.search.annealing import Annealer, Cooling
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.assembly.simulation import Simulator
from solvers.budget import Meter
from tests.support.effort import examples
from tests.support.problems import one_machine

seeds = st.integers(0, 10**6)


def shop(seed, calendars=True, changeovers=True, running=False, spread=0.25):
    problem = random_problem(seed, 8, calendars, spread)
    problem = with_changeovers(problem, seed) if changeovers else problem
    return under_way(problem, seed) if running else problem


@examples(200)
@given(seeds, *[st.booleans()] * 4)
def test_after_any_moves_the_search_the_graph_and_the_simulator_agree(seed, calendars, changeovers, running, waiting):
    problem = shop(seed, calendars, changeovers, running)
    problem = problem if waiting else without_waiting_costs(problem)
    data = problem.data
    size = data.operation_count
    start = to_solution(problem, repair(problem))
    surrogate = DeterministicSurrogate(Objective(data, 16, 0), start, Buffers(0, 0))
    annealer = Annealer(surrogate, start, np.random.default_rng(seed))
    for temperature in (30, 1):
        annealer.run(Meter(Budget(iterations=3)), Cooling(temperature, temperature))
        nodes = annealer.state.nodes
        solution = surrogate.solution(nodes).released(np.zeros(size))
        durations = mean_durations(data, solution.mode)
        graph = build_graph(data, solution)
        by_graph = single_path(graph, solution.release, durations)
        by_events = Simulator(data, solution, by_release=False).paths(solution.release, durations.reshape(-1, 1))
        assert nodes["end"][:size] == pytest.approx(by_graph.end[:size])
        assert by_events.start.ravel() == pytest.approx(by_graph.start)
        assert by_events.end.ravel() == pytest.approx(by_graph.end)

        # Backward, the search holds each order to its own latest end, and fixed work to its earliest.
        deadline = np.full(data.activity_count, np.inf)
        deadline[data.order_ends] = nodes["latest_start"][data.order_ends]
        fixed = np.flatnonzero(solution.frozen | problem.pinned)
        deadline[fixed] = by_graph.end[fixed]
        waits = ~problem.running
        assert nodes["latest_start"][:size][waits] == pytest.approx(latest_starts(graph, durations, deadline)[waits])


@given(seeds, st.booleans(), st.booleans())
def test_with_nothing_unforeseen_a_simulation_is_the_forecast(seed, running, by_release):
    problem = shop(seed, running=running)
    schedule = repair(problem)
    schedule = dispatch_by_release(problem, schedule) if by_release else schedule
    simulated = simulate(problem, schedule, 32, seed)
    expected = forecast(problem, schedule, 32, seed)
    assert simulated.completions == pytest.approx(expected.completions)
    assert simulated.cost == pytest.approx(expected.cost)


def with_hole(machine, start, end):
    windows = np.array([[0, 1e6]]) if machine.calendar is None else machine.calendar
    pieces = [(opens, min(closes, start)) for opens, closes in windows if opens < start]
    pieces += [(max(opens, end), closes) for opens, closes in windows if closes > end]
    return machine._replace(calendar=np.array(pieces))


@given(seeds, st.booleans(), st.booleans())
def test_breakdowns_and_arrivals_act_like_holes_in_calendars_and_late_material(seed, calendars, running):
    problem = shop(seed, calendars, running=running, spread=0)
    problem = replace(problem, operations=[op._replace(elapsed=op.elapsed and 0.0) for op in problem.operations])
    schedule = repair(problem)
    rng = np.random.default_rng(seed)
    arrivals = rng.uniform(0, 40, (len(problem.orders), 3)).round()
    breakdowns = [
        Breakdown(int(rng.integers(3)), int(rng.integers(4)), start, start + rng.integers(1, 20))
        for start in rng.uniform(-5, 120, 20).round()
    ]
    simulated = simulate(problem, schedule, 3, arrivals=arrivals, breakdowns=breakdowns)
    for sample in range(3):
        machines = list(problem.machines)
        for breakdown in breakdowns:
            if breakdown.sample == sample:
                machines[breakdown.machine] = with_hole(machines[breakdown.machine], breakdown.start, breakdown.end)
        operations = [
            op._replace(not_before=max(op.not_before, arrivals[op.order, sample] * (op.elapsed is None)))
            for op in problem.operations
        ]
        foreseen = timetable(replace(problem, machines=machines, operations=operations), schedule)
        assert simulated.start[:, sample] == pytest.approx(foreseen.start)
        assert simulated.end[:, sample] == pytest.approx(foreseen.end)


def test_a_breakdown_pauses_work_and_a_late_order_holds_up_the_sequence_but_not_the_rule():
    problem = one_machine((4, 4, 0, 1), (2, 6, 0, 1))
    schedule = repair(problem)
    unforeseen = {"arrivals": [[0, 5], [0, 0]], "breakdowns": [Breakdown(0, 0, 1, 4)]}
    assert simulate(problem, schedule, 2, **unforeseen).completions.T.tolist() == [[7, 9], [9, 11]]
    by_release = dispatch_by_release(problem, schedule)
    assert simulate(problem, by_release, 2, **unforeseen).completions.T.tolist() == [[7, 9], [9, 2]]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"samples": 0}, "at least 1 sample"),
        ({"arrivals": [[0]]}, "each of 1 orders in 100 samples"),
        ({"samples": 1, "arrivals": [[np.nan]]}, "finite time"),
        ({"breakdowns": [Breakdown(100, 0, 1, 2)]}, "one of the 100 samples"),
        ({"breakdowns": [Breakdown(0.5, 0, 1, 2)]}, "the numbers of one of"),
        ({"breakdowns": [Breakdown(0, "saw", 1, 2)]}, "the numbers of one of"),
        ({"breakdowns": [Breakdown(0, 1, 1, 2)]}, "one of the 1 machines"),
        ({"breakdowns": [Breakdown(0, 0, 2, 1)]}, "the end after the start"),
        ({"breakdowns": [Breakdown(0, 0, 2, np.inf)]}, "finite start and end"),
    ],
)
def test_a_simulation_refuses_what_does_not_fit(options, complaint):
    problem = one_machine((4, 4, 0, 1))
    with pytest.raises(ValueError, match=complaint):
        simulate(problem, repair(problem), **options)


def test_by_release_a_free_machine_takes_the_ready_work_with_the_earliest_planned_start():
    operations = [Operation(0, [Mode(1, 5)]), Operation(0, [Mode(0, 2)], after=[0])]
    operations += [Operation(n, [Mode(0, 4)]) for n in (1, 2)]
    problem = Problem([Machine(), Machine()], [Order(0)] * 3, operations)
    simulator = Simulator(problem.data, to_solution(problem, repair(problem)), by_release=True)
    durations = np.array([[5, 1.5, 7], [2] * 3, [4] * 3, [4] * 3])
    starts = simulator.paths(np.array([0, 1, 2, 3.0]), durations).start
    # The planned first is overtaken while its input is late, and goes ahead of the rest once that is there.
    assert starts[1:4].T.tolist() == [[6, 2, 8], [1.5, 3.5, 7.5], [10, 2, 6]]


@given(seeds, st.booleans(), st.booleans())
def test_on_mean_durations_the_rule_and_its_sequence_give_the_same_times(seed, calendars, running):
    problem = shop(seed, calendars, running=running)
    data = problem.data
    simulator = Simulator(data, to_solution(problem, repair(problem)), by_release=True)
    release = np.random.default_rng(seed).uniform(0, 40, data.operation_count) * ~problem.running
    by_rule = simulator.paths(release, simulator.means.reshape(-1, 1)).end[: data.operation_count, 0]
    assert timetable(problem, to_schedule(data, simulator.solution(release))).end == pytest.approx(by_rule)
