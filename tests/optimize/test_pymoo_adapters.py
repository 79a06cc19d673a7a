import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection

import fogplan
from fogplan.pymoo import SONG, LayoutProblem
from fogplan.study.trials import hypervolume_share
from small_problems import check_front, random_problem, true_front

PROBLEM = random_problem(3, demands=5, barred_share=0.2)


@pytest.mark.parametrize("algorithm", [NSGA2, SMSEMOA])
def test_their_algorithms_solve_our_problem_with_default_operators(algorithm):
    problem = LayoutProblem(PROBLEM)
    result = minimize(problem, algorithm(), ("n_gen", 15), seed=1)
    front = problem.front(result.X)
    check_front(PROBLEM, front)
    np.testing.assert_allclose(np.unique(result.F, axis=0), front.objectives)
    assert hypervolume_share(front.objectives, true_front(PROBLEM)) > 0.9


@pytest.mark.parametrize("variant", ["song", "song-paper"])
def test_song_gives_what_solve_gives(variant):
    result = minimize(LayoutProblem(PROBLEM), SONG(variant), ("n_eval", 700), seed=4, save_history=True)
    expected = fogplan.solve(PROBLEM, variant, seed=4, max_evaluations=700)
    np.testing.assert_allclose(result.F, expected.objectives)
    assert result.algorithm.evaluator.n_eval == expected.evaluations <= 700
    assert result.algorithm.front.gap.tolist() == expected.gap.tolist()


def test_the_first_of_several_limits_stops_it():
    limits = [get_termination(*each) for each in [("n_eval", 900), ("n_gen", 3), ("time", 100)]]
    result = minimize(LayoutProblem(PROBLEM), SONG("song-paper"), TerminationCollection(*limits))
    assert result.algorithm.evaluator.n_eval == 300


def test_an_instance_folder_with_and_without_a_limit(worked_example):
    assert len(minimize(LayoutProblem(worked_example / "instance"), SONG(), seed=1).F) == 7
    assert len(minimize(LayoutProblem(str(worked_example / "instance"), max_nodes=1), SONG(), seed=1).F) == 4


def test_pymoo_s_none_becomes_an_error_that_names_the_cause():
    tight = fogplan.Problem.from_matrices(
        delay=np.ones((3, 3)), energy=0, site_energy=1, load=2, capacity=3, max_nodes=2
    )
    problem = LayoutProblem(tight)
    result = minimize(problem, NSGA2(pop_size=10), ("n_gen", 2), seed=1)
    with pytest.raises(fogplan.InfeasibleError, match="max_nodes"):
        problem.front(result.X)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: minimize(get_problem("zdt1"), SONG()), "LayoutProblem"),
        (lambda: minimize(LayoutProblem(PROBLEM), SONG(), ("fmin", 0)), "n_eval"),
        (lambda: SONG("nsga2"), "song-paper"),
        (lambda: LayoutProblem(PROBLEM, budget=3), "own budget"),
        (lambda: LayoutProblem(PROBLEM).front(np.zeros((2, 3))), "11 numbers"),
    ],
)
def test_misuse_is_explained(misuse, cause):
    with pytest.raises(fogplan.InputError, match=cause):
        misuse()
