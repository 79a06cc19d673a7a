import _thread
import signal
import threading
import time
from concurrent.futures import Future
from dataclasses import replace

import highspy
import numpy as np
import pytest

from fogplan.errors import InfeasibleError, InputError
from fogplan.execution.workers import when_done
from fogplan.optimize.effort import Effort
from fogplan.optimize.milp.fronts import exact, weighted_sum
from fogplan.optimize.milp.highs import minimise
from fogplan.optimize.milp.mps import write_mps
from fogplan.optimize.milp.program import build_milp
from fogplan.optimize.problem import Problem, as_arcs
from small_problems import check_front, feasible_layouts, plain_objectives, random_problem, true_front


def varied_problem(seed):
    return random_problem(
        seed, demands=5 - (seed > 7), barred_share=0.3 * (seed % 2), limits=seed % 3 > 0, lines=seed > 7
    )


@pytest.mark.parametrize("seed", range(12))
def test_exact_equals_enumeration(seed):
    problem = varied_problem(seed)
    expected = true_front(problem)
    if len(expected) == 0:
        with pytest.raises(InfeasibleError):
            exact(problem, Effort())
        return
    front = exact(problem, Effort())
    check_front(problem, front)
    np.testing.assert_allclose(front.objectives, expected, rtol=1e-9)
    assert front.complete and not front.gap.any()


@pytest.mark.parametrize("seed", [0, 2, 4, 8])
def test_weighted_sum_finds_both_ends_and_its_bounds_hold(seed):
    problem = varied_problem(seed)
    expected, front = true_front(problem), weighted_sum(problem, Effort())
    check_front(problem, front)
    np.testing.assert_allclose(front.objectives[[0, -1]], expected[[0, -1]], rtol=1e-4)
    assert len(front.bounds) == 11
    least = (expected @ front.bounds[:, :2].T).min(axis=0)
    assert (front.bounds[:, 2] <= least * (1 + 1e-12)).all()
    assert front.gap.max() <= 1e-4


def test_ties_at_an_end_go_to_the_better_layout():
    problem = Problem.from_matrices(
        delay=[[9, 5, 1]] * 2, energy=0, site_energy=[1, 1, 4], load=1, capacity=2
    )
    assert weighted_sum(as_arcs(problem), Effort()).objectives.tolist() == [[2, 4], [10, 1]]


def test_tiny_units_do_not_vanish_in_the_solver_s_tolerances():
    problem = varied_problem(0)
    scaled = {name: getattr(problem, name) * 1e-9 for name in ("cloud", "arc_change", "site_energy")}
    front = exact(replace(problem, **scaled), Effort())
    np.testing.assert_allclose(front.objectives * 1e9, true_front(problem), rtol=1e-9)


def test_a_timeout_is_not_read_as_a_layout_or_a_bound():
    problem = random_problem(1, demands=300, sites=30, barred_share=0.05)
    result = minimise(build_milp(problem), (1.0, 1.0), seconds=0.0)
    assert result.layout is None and not result.finished and result.bound == -np.inf


@pytest.mark.parametrize("algorithm", [exact, weighted_sum])
def test_out_of_time_gives_the_cloud_or_says_so(algorithm):
    late = Effort(deadline=time.monotonic())
    front = algorithm(random_problem(0), late)
    assert (front.assignment == -1).all() and not front.complete
    with pytest.raises(InputError, match="time limit"):
        algorithm(random_problem(0, barred_share=0.5), late)


@pytest.mark.parametrize("algorithm", [exact, weighted_sum])
def test_a_problem_where_no_site_helps(algorithm):
    given = {"delay": [[5.0]], "energy": 5, "site_energy": 1, "load": 1, "capacity": 1}
    problem = Problem.from_matrices(**given, cloud_delay=1, cloud_energy=2)
    assert algorithm(as_arcs(problem), Effort()).objectives.tolist() == [[1, 2]]


def test_it_runs_after_someone_else_has_set_the_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 3)
    other.maximize(other.addBinary())
    assert exact(varied_problem(0), Effort(threads=2)).complete
    highspy.Highs.resetGlobalScheduler(True)


@pytest.fixture
def heeding_ctrl_c():
    """A shell starts its background jobs with SIGINT ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_comes_through_as_itself(heeding_ctrl_c):
    milp = build_milp(random_problem(1, demands=300, sites=30))
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        minimise(milp, (1.0, 5.0), seconds=20, exactly=True)


def test_ctrl_c_breaks_a_wait_without_waking_it(heeding_ctrl_c):
    """On Windows it only sets a flag. `interrupt_main` does the same everywhere."""
    task = Future()
    rescue = threading.Timer(20, task.set_result, [None])
    rescue.start()
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        when_done(task)
    rescue.cancel()
    assert not task.done()


@pytest.mark.parametrize("seed", [2, 8])
def test_mps_file_has_the_enumerated_optimum_and_names_the_layout(tmp_path, seed):
    problem, path = varied_problem(seed), tmp_path / "a model.mps"
    if seed == 8:  # options that differ only in their level need names of their own too
        problem = replace(problem, option_node=[0, 0, 0], option_link=[0, 0, 0])
    write_mps(problem, path, delay_weight=1.0, energy_weight=3.0)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    best = min(feasible_layouts(problem), key=lambda layout: plain_objectives(problem, *layout) @ [1, 3])
    assert highs.getObjectiveValue() == pytest.approx(plain_objectives(problem, *best) @ [1, 3])
    chosen = [
        n for n, v in zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True) if v > 0.5
    ]
    served = {"_".join(name.split("_")[1:3]) for name in chosen if name.startswith("serve")}
    assert served == {
        f"d{d}_s{problem.server_site[server]}" for d, server in enumerate(best[1]) if server >= 0
    }
    assert len(set(highs.getLp().col_names_)) == highs.getNumCol()
    assert list(tmp_path.iterdir()) == [path]
