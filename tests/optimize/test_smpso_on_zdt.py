"""The swarm, given the settings of the original SMPSO, against jMetalPy's SMPSO."""

import logging

import numpy as np
import pytest
from jmetal.algorithm.multiobjective.smpso import SMPSO
from jmetal.operator.mutation import PolynomialMutation
from jmetal.problem import ZDT1, ZDT2, ZDT4
from jmetal.util.archive import CrowdingDistanceArchive
from jmetal.util.termination_criterion import StoppingByEvaluations
from pymoo.problems import get_problem

from fogplan.optimize.paper.smpso import Swarm, SwarmSettings, constriction
from fogplan.study.trials import hypervolume_share

logging.getLogger("jmetal").setLevel(logging.WARNING)
ORIGINAL = SwarmSettings(
    least_acceleration=1.5, most_acceleration=2.5, first_inertia=0.1, last_inertia=0.1, mutation_index=20.0
)
GENES, PARTICLES, STEPS = 10, 50, 160


def ours(problem, seed):
    def score(genes):
        return np.column_stack([problem.evaluate(genes + problem.xl), np.zeros(len(genes))])

    rng, upper = np.random.default_rng(seed), problem.xu - problem.xl
    swarm = Swarm(rng.random((PARTICLES, GENES)) * upper, upper, score, ORIGINAL, rng)
    for step in range(1, STEPS):
        swarm.step(step / STEPS, PARTICLES)
    return swarm.leader_scores[:, :2]


def theirs(problem):
    algorithm = SMPSO(
        problem,
        swarm_size=PARTICLES,
        mutation=PolynomialMutation(probability=1 / GENES, distribution_index=20),
        leaders=CrowdingDistanceArchive(PARTICLES),
        termination_criterion=StoppingByEvaluations(PARTICLES * STEPS),
        rng=np.random.default_rng(1),
    )
    algorithm.run()
    return np.array([solution.objectives for solution in algorithm.result()])


@pytest.mark.parametrize("their_problem", [ZDT1, ZDT2, ZDT4])
def test_it_reaches_the_hypervolume_of_jmetalpy(their_problem):
    problem = get_problem(their_problem.__name__.lower(), n_var=GENES)
    true_front = problem.pareto_front(1000)
    expected = hypervolume_share(theirs(their_problem(GENES)), true_front)
    reached = np.median([hypervolume_share(ours(problem, seed), true_front) for seed in range(5)])
    assert expected > 0.97
    assert reached == pytest.approx(expected, abs=0.005)


def test_constriction():
    assert constriction(3.0) == 1
    assert constriction(4.1) == pytest.approx(-0.7298, abs=1e-4)  # Clerc and Kennedy's, but for its sign
