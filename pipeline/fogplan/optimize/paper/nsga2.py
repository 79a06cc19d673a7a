"""`nsga2`: pymoo's own NSGA-II, on the paper's chromosome with the settings of its Table 3."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.repair import Repair
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.effort import Effort, Meter
from fogplan.optimize.front import Front
from fogplan.optimize.paper.chromosome import (
    PAPER_EVALUATIONS,
    POPULATION,
    chromosome_of,
    front_of_genes,
    random_genes,
    repair,
    scores_of,
)
from fogplan.optimize.problem import Problem, as_arcs

CROSSOVER_PROBABILITY = 0.9
DISTRIBUTION_INDEX = 18


class GeneProblem(PymooProblem):
    """The chromosome as pymoo sees it. Repair is part of the evaluation, so any operator will do."""

    def __init__(self, problem: Problem | ArcProblem) -> None:
        self.problem, self.arcs = problem, as_arcs(problem)
        self.chromosome = chromosome_of(self.arcs)
        upper = self.chromosome.upper
        super().__init__(n_var=len(upper), n_obj=2, n_ieq_constr=1, xl=np.zeros(len(upper)), xu=upper.copy())

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        scores = scores_of(self.chromosome, genes)
        out["F"], out["G"] = scores[:, :2], scores[:, 2:]


class GeneRepair(Repair):
    def _do(self, problem: GeneProblem, genes: np.ndarray, **kwargs: Any) -> np.ndarray:
        genes = np.clip(genes, problem.xl, problem.xu, order="C")
        repair(problem.chromosome, genes)
        return genes


def run(problem: ArcProblem, effort: Effort) -> Front:
    genes, meter = GeneProblem(problem), Meter.of(effort, default_evaluations=PAPER_EVALUATIONS)
    first = random_genes(
        genes.chromosome, int(min(POPULATION, meter.evaluations_left)), np.random.default_rng(effort.seed)
    )
    algorithm = NSGA2(
        pop_size=POPULATION,
        sampling=first,
        repair=GeneRepair(),
        crossover=SBX(prob=CROSSOVER_PROBABILITY, eta=DISTRIBUTION_INDEX),
        mutation=PM(prob=1.0, prob_var=effort.mutation_probability, eta=DISTRIBUTION_INDEX),
    )
    algorithm.setup(genes, termination=NoTermination(), seed=effort.seed)
    while algorithm.has_next():  # until no new genes can be bred
        algorithm.next()
        meter.evaluations = algorithm.evaluator.n_eval
        if not meter.running:
            break
        algorithm.n_offsprings = int(min(POPULATION, meter.evaluations_left))
    return front_of_genes(problem, genes.chromosome, algorithm.pop.get("X"), meter.evaluations)
