from dataclasses import fields, replace

import numpy as np
import pytest

from bench_song_facility import generated_problem, published
from fogplan.errors import InfeasibleError
from fogplan.instance.storage import read_instance
from fogplan.optimize.arcs import lay_out
from fogplan.optimize.effort import Effort
from fogplan.optimize.milp.highs import minimise
from fogplan.optimize.milp.program import build_milp
from fogplan.optimize.problem import Problem, as_arcs
from fogplan.optimize.solve import solve
from fogplan.optimize.song.decoder import Decoder, site_options_and_assignment
from fogplan.optimize.song.search import fallback, run
from fogplan.optimize.song.state import THREADED_ARCS, Parts
from fogplan.solution.formulation import formulate
from small_problems import broken_constraint, check_front, random_problem, true_front


@pytest.fixture(scope="module")
def larger():
    problem = random_problem(1, demands=1100, sites=36, slots=6, barred_share=0.02)
    assert len(lay_out(problem).arcs.demand) > THREADED_ARCS
    return replace(problem, site_capacity=problem.site_capacity * 5, site_energy=problem.site_energy * 20)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_worked_example_has_exactly_its_seven_points(worked_example, seed):
    front = solve(formulate(read_instance(worked_example / "instance")), seed=seed)
    expected = np.loadtxt(worked_example / "true_front.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    np.testing.assert_allclose(front.objectives, expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(18))
def test_small_fronts_are_the_enumerated_ones_and_their_gaps_hold(seed):
    problem = random_problem(
        seed,
        demands=5 - (seed >= 12),
        barred_share=[0, 0.3, 1][seed % 3],
        limits=seed % 2 == 1,
        lines=seed >= 12,
    )
    points = true_front(problem)
    if len(points) == 0:
        with pytest.raises(InfeasibleError):
            solve(problem)
        return
    front = solve(problem)
    check_front(problem, front)
    np.testing.assert_allclose(front.objectives, points)
    assert (front.bounds[:, 2] <= (points @ front.bounds[:, :2].T).min(axis=0)).all()


@pytest.mark.parametrize(
    "change",
    [
        {"load": 0},
        {"load": [0, 2, 0, 2]},
        {"capacity": np.inf},
        {"load": [0.1, 0.2, 0.3, 0.3], "capacity": 0.3},
        {"energy": 0, "site_energy": 0},
        {"cloud_delay": 0, "cloud_energy": 0},
        {"budget": 0.3, "site_cost": [0.1, 0.2, 0.3]},
        {"max_nodes": 0, "cloud_delay": 9, "cloud_energy": 9},
    ],
)
def test_degenerate_problems_reach_both_optima(change):
    delay, energy = np.random.default_rng(0).uniform(1, 9, (2, 4, 3))
    given = {"delay": delay, "energy": energy, "site_energy": [3, 4, 5], "load": 2, "capacity": 4}
    problem = Problem.from_matrices(**{**given, **change})
    front = solve(problem, max_evaluations=5000)
    check_front(problem, front)
    np.testing.assert_allclose(front.objectives[[0, -1]], true_front(problem)[[0, -1]])


@pytest.mark.parametrize("empty", [{"sites": 0}, {"demands": 0}])
def test_with_nothing_to_choose_the_cloud_is_optimal(empty):
    assert solve(random_problem(1, **empty)).gap == pytest.approx([0], abs=1e-9)


def test_threads_change_nothing(larger):
    one, three = (solve(larger, max_evaluations=5000, threads=threads) for threads in (1, 3))
    for name in ("objectives", "site_option", "assignment", "bounds", "evaluations"):
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))
    check_front(larger, one)
    assert len(one.gap) >= 30
    assert np.median(one.gap) < 0.02


def test_limits_hold_on_a_larger_problem(larger):
    problem = replace(larger, budget=20.0, max_nodes=8)
    front = solve(problem, max_evaluations=3000)
    check_front(problem, front)
    assert np.median(front.gap) < 0.02


@pytest.mark.parametrize("most", [1, 2, 9, 150, 2000])
def test_every_layout_made_is_counted_and_the_count_is_kept(monkeypatch, most):
    made, make = [], Decoder._reassign
    monkeypatch.setattr(Decoder, "_reassign", lambda *arguments: made.append(1) or make(*arguments))
    problem = random_problem(3, demands=40, sites=8)
    front = solve(problem, max_evaluations=most)
    check_front(problem, front)
    assert len(made) < front.evaluations <= most
    assert np.isfinite(front.gap).all()


def test_a_feasible_front_is_at_hand_when_there_is_no_time(larger):
    front = solve(larger, time_limit=1e-9)
    check_front(larger, front)
    assert front.evaluations == 1


def test_the_last_resort_finds_a_feasible_layout():
    problem = replace(random_problem(4, demands=12, sites=6, barred_share=0.5), budget=9.0)
    graph = lay_out(problem)
    assert broken_constraint(problem, *site_options_and_assignment(graph, fallback(graph, Effort()))) is None


@pytest.mark.parametrize("kept", [None, *(field.name for field in fields(Parts))])
def test_each_part_works_alone(kept):
    problem = random_problem(3, demands=40, sites=8, barred_share=0.05)
    parts = Parts(**{field.name: field.name == kept for field in fields(Parts)})
    check_front(problem, run(problem, Effort(max_evaluations=1500), parts))


@pytest.mark.parametrize("seed", [4, 5])
def test_a_few_demands_that_barely_fit_are_packed_as_well_as_by_highs(seed):
    problem = generated_problem("tight", sites=8, demands=20, ratio=1.15, seed=seed)
    optimum = minimise(build_milp(as_arcs(problem)), (1, 1), seconds=60)
    assert optimum.finished
    assert solve(problem).objectives.sum(axis=1).min() == pytest.approx(optimum.point.sum())


@pytest.mark.parametrize(
    ("folder", "name"), [("holmberg", "p13"), ("holmberg", "p50"), ("orlib_cap", "cap63")]
)
def test_published_optima_are_reached(shared_data, folder, name):
    _, problem, optimum = next(
        each for each in published(shared_data / "facility-benchmarks" / folder) if each[0] == name
    )
    assert solve(problem).objectives.sum(axis=1).min() == pytest.approx(optimum, rel=1e-3)
