import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize

from fogplan.optimize.arcs import lay_out
from fogplan.optimize.bound.knapsacks import fill, knapsacks_of, serve
from fogplan.optimize.bound.proof import prove_bounds
from fogplan.optimize.bound.relaxation import Relaxation
from fogplan.optimize.effort import Effort, Meter
from fogplan.optimize.milp.model import build_model
from small_problems import random_problem, true_front

small_problems = st.builds(
    random_problem,
    seed=st.integers(0, 10**6),
    demands=st.integers(1, 5),
    slots=st.integers(1, 3),
    barred_share=st.sampled_from([0, 0.3, 1]),
    limits=st.booleans(),
)
seeded = settings(max_examples=80, deadline=None, derandomize=True, database=None)


@seeded
@given(small_problems)
def test_no_bound_exceeds_the_enumerated_optimum(problem):
    points = true_front(problem)
    assume(len(points))
    bounds = prove_bounds(problem, points, Effort())
    assert (bounds[:, :2] >= 0).all()
    assert (bounds[:, 2] <= (points @ bounds[:, :2].T).min(axis=0)).all()


@seeded
@given(small_problems, st.integers(0, 99))
def test_any_fees_and_prices_give_a_valid_bound(problem, seed):
    points, graph, rng = true_front(problem), lay_out(problem), np.random.default_rng(seed)
    assume(len(points))
    weights = rng.random(2)
    relaxation = Relaxation(
        graph, weights, rng.normal(0, 2, problem.demands + graph.node_use.shape[1]), Meter()
    )
    relaxation.sacks.price[:] = rng.exponential(size=len(relaxation.sacks.price))
    assert relaxation.bound().value <= (points @ weights).min()


def linear_optimum(problem, weights):
    model = build_model(problem)
    rows = [
        optimize.LinearConstraint(each.matrix, each.lower, each.upper)
        for each in model.rows
        if len(each.lower)
    ]
    return (
        optimize.milp(model.columns.change @ weights, constraints=rows, bounds=(0, 1)).fun
        + model.on_cloud @ weights
    )


@pytest.mark.parametrize(
    ("seed", "barred_share", "limits"), [(1, 0, False), (2, 0.1, False), (3, 0, True), (5, 0.05, True)]
)
def test_the_bound_comes_near_the_linear_programme(seed, barred_share, limits):
    problem = random_problem(seed, demands=60, sites=12, slots=3, barred_share=barred_share, limits=limits)
    graph = lay_out(problem)
    weights = graph.scaled(np.array([1.0, 5.0]))
    relaxation = Relaxation(graph, weights, None, Meter())
    relaxation.tighten(20)
    assert relaxation.bound().value == pytest.approx(linear_optimum(problem, weights), rel=2e-3)


@pytest.mark.parametrize("ties", [False, True])
def test_knapsacks_are_filled_as_by_sorting(ties):
    graph = lay_out(random_problem(1, demands=90, sites=6))
    arcs, sacks = graph.arcs, knapsacks_of(graph.arcs, np.array([1.0, 2.0]))
    fee = np.random.default_rng(1).integers(0, 4, 90).astype(np.float32)
    if ties:
        sacks.worth[:] = sacks.worth.round()
    for node in [*range(graph.nodes)] * 2:  # the second time, from the prices of the first
        profit = used = 0.0
        for cell in range(node * arcs.slots, (node + 1) * arcs.slots):
            span, room = slice(*arcs.cell_start[cell : cell + 2]), arcs.node_capacity[node]
            demands = arcs.demand[span]
            for net, load in sorted(zip(sacks.worth[span] - fee[demands], arcs.load[demands], strict=True))[
                ::-1
            ]:
                taken = min(load, room) * (net > 0)
                profit, used, room = profit + net * taken, used + taken, room - taken
        assert fill(arcs, sacks, fee, node) == pytest.approx(profit, rel=1e-5)
        unserved = np.ones(90, np.float32)
        serve(arcs, sacks, fee, node, unserved)
        assert (1 - unserved) @ arcs.load == pytest.approx(used, rel=1e-4)
