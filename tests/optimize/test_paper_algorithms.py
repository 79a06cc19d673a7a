import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fogplan.errors import InfeasibleError
from fogplan.instance.storage import read_instance
from fogplan.optimize.effort import Effort
from fogplan.optimize.front import non_dominated
from fogplan.optimize.paper.chromosome import chromosome_of, random_genes, scores_of
from fogplan.optimize.problem import Problem, as_arcs
from fogplan.optimize.solve import load_algorithm
from fogplan.solution.formulation import formulate
from fogplan.study.trials import hypervolume_share
from small_problems import check_front, random_problem, true_front

EVOLUTIONARY = ["song-paper", "nsga2", "smpso"]


def run(algorithm, problem, **effort):
    return load_algorithm(algorithm)(as_arcs(problem), Effort(**effort))


@pytest.mark.parametrize(("algorithm", "seed"), [("exact", 1), *(("song-paper", seed) for seed in range(3))])
def test_the_worked_example_gives_exactly_its_seven_points(worked_example, algorithm, seed):
    front = run(algorithm, formulate(read_instance(worked_example / "instance")), seed=seed)
    expected = pd.read_csv(worked_example / "true_front.csv")[["delay_ms", "energy_j"]]
    np.testing.assert_allclose(front.objectives, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4])
def test_fronts_are_feasible_and_near_the_true_one(algorithm, seed):
    problem = random_problem(
        seed, demands=5, barred_share=0.2 * (seed % 2), limits=seed % 3 > 0, lines=seed == 4
    )
    front = run(algorithm, problem, max_evaluations=2500)
    check_front(problem, front)
    assert hypervolume_share(front.objectives, true_front(problem)) > 0.85


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
def test_search_beats_as_many_random_genes(algorithm):
    problem = random_problem(1, demands=60, sites=10, slots=10)
    chromosome = chromosome_of(problem)
    scores = scores_of(chromosome, random_genes(chromosome, 8000, np.random.default_rng(0)))
    drawn = scores[non_dominated(scores[:, :2]), :2]
    assert hypervolume_share(run(algorithm, problem, max_evaluations=8000).objectives, drawn) > 1.05


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
@pytest.mark.parametrize("evaluations", [1, 37, 1234])
def test_evaluations_are_spent_to_the_last_and_the_seed_decides(algorithm, evaluations):
    problem = random_problem(0, demands=40, sites=8)
    first, again, other = (run(algorithm, problem, seed=s, max_evaluations=evaluations) for s in (1, 1, 2))
    assert first.evaluations == evaluations
    assert first.objectives.tolist() == again.objectives.tolist() != other.objectives.tolist()


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
def test_a_deadline_in_the_past_still_gives_a_front(algorithm):
    problem = random_problem(0, demands=40, sites=8)
    front = run(algorithm, problem, deadline=time.monotonic())
    check_front(problem, front)
    assert front.evaluations == 100


@pytest.mark.parametrize("algorithm", ["song-paper", "nsga2"])
def test_the_mutation_probability_is_used(algorithm):
    problem = random_problem(0, demands=40, sites=8)
    low, high = (run(algorithm, problem, max_evaluations=600, mutation_probability=p) for p in (0.02, 0.1))
    assert low.objectives.tolist() != high.objectives.tolist()


@pytest.mark.parametrize("algorithm", [*EVOLUTIONARY, "weighted-sum", "exact"])
@pytest.mark.parametrize("limit", ["budget", "max_nodes"])
def test_the_limit_that_leaves_nothing_feasible_is_named(algorithm, limit):
    roomy = Problem.from_matrices(
        delay=np.ones((3, 3)), energy=0, site_energy=1, load=2, capacity=3, site_cost=1
    )
    with pytest.raises(InfeasibleError, match=limit):
        run(algorithm, replace(roomy, **{limit: 2}), max_evaluations=300)


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
def test_no_contacts_leave_the_cloud(algorithm):
    given = {"delay": [[np.inf]], "energy": 1, "site_energy": 1, "load": 1, "capacity": 1}
    problem = Problem.from_matrices(**given, cloud_delay=3, cloud_energy=2)
    assert run(algorithm, problem, max_evaluations=300).objectives.tolist() == [[3, 2]]
