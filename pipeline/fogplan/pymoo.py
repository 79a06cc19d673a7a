"""fogplan for pymoo's users: any instance as a pymoo problem, and SONG as a pymoo algorithm.

from pymoo.optimize import minimize
from fogplan.pymoo import SONG, LayoutProblem

problem = LayoutProblem("runs/a/windows/0800-0815")
result = minimize(problem, SONG(), seed=1)
front = problem.front(result.X)
"""

from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.util.display.multi import MultiObjectiveOutput

from fogplan.errors import InputError
from fogplan.instance.storage import read_instance
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.front import Front
from fogplan.optimize.paper.chromosome import POPULATION, front_of_genes, genes_of
from fogplan.optimize.paper.nsga2 import GeneProblem
from fogplan.optimize.problem import Problem
from fogplan.optimize.solve import solve
from fogplan.solution.formulation import formulate

__all__ = ["SONG", "LayoutProblem"]


class LayoutProblem(GeneProblem):
    """Minimise delay and energy over the paper's chromosome, with any of pymoo's algorithms.

    Genes are rounded and repaired as they are evaluated, so no special operator is needed. The one
    constraint counts the demands that repair could serve neither from a site nor from the cloud.

    Parameters
    ----------
    source : Problem or path
        A `fogplan.Problem`, or the folder of an instance.
    budget, max_nodes : number, optional
        Limits for an instance. A `fogplan.Problem` brings its own.

    Raises
    ------
    InputError
        If the folder holds no instance, or a `fogplan.Problem` comes with limits.
    """

    def __init__(
        self,
        source: Problem | ArcProblem | str | PathLike[str],
        *,
        budget: float | None = None,
        max_nodes: int | None = None,
    ) -> None:
        if not isinstance(source, Problem | ArcProblem):
            source = formulate(read_instance(Path(source)), budget=budget, max_nodes=max_nodes)
        elif budget is not None or max_nodes is not None:
            raise InputError("a Problem has its own budget and max_nodes: give them when you make it")
        super().__init__(source)

    def front(self, genes: np.ndarray | None) -> Front:
        """Read genes as layouts.

        Parameters
        ----------
        genes : float array [N, n_var]
            Such as `result.X`.

        Returns
        -------
        Front
            The feasible, distinct, non-dominated layouts among them. It has no bounds, so its gaps are NaN.

        Raises
        ------
        InfeasibleError
            If none is feasible. The message names the constraint that binds.
        """
        rows = np.empty((0, self.n_var)) if genes is None else np.atleast_2d(genes)
        if rows.shape[1:] != (self.n_var,):
            raise InputError(f"genes has shape {rows.shape}: each row must have {self.n_var} numbers")
        return front_of_genes(self.arcs, self.chromosome, rows, evaluations=0)


class SONG(Algorithm):
    """SONG for a `LayoutProblem`. The whole search is one of pymoo's generations.

    It stops at the termination's number of evaluations, time, or generations (of 100 evaluations each),
    and without one at its own default effort. `result.algorithm.front` has the proven gaps.

    Parameters
    ----------
    variant : str
        `song`, or `song-paper` for SONG as published.

    Attributes
    ----------
    front : Front
        What the search found, once it has run.
    """

    def __init__(self, variant: Literal["song", "song-paper"] = "song") -> None:
        if variant not in ("song", "song-paper"):
            raise InputError(f"variant is {variant!r}: choose song or song-paper")
        super().__init__(output=MultiObjectiveOutput())
        self.variant = variant

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        if not isinstance(problem, LayoutProblem):
            raise InputError("SONG's operators work on sites and demands: give it a LayoutProblem")

    def _initialize_infill(self) -> Population:
        problem, limits = self.problem, _limits(self.termination)
        seed = int(self.random_state.integers(2**31)) if self.seed is None else self.seed
        self.front = solve(problem.arcs, self.variant, seed=seed, **limits)
        layouts = zip(self.front.site_option, self.front.assignment, strict=True)
        genes = [genes_of(problem.arcs, problem.chromosome, *layout) for layout in layouts]
        return Population.new(X=np.array(genes))

    def _initialize_advance(self, infills: Population | None = None, **kwargs: Any) -> None:
        self.evaluator.n_eval = self.front.evaluations
        self.termination.terminate()


def _limits(termination: Any) -> dict[str, Any]:
    """A termination of pymoo's as arguments of `solve`."""
    match termination:
        case MaximumFunctionCallTermination():
            return {"max_evaluations": int(termination.n_max_evals)}
        case MaximumGenerationTermination():
            return {"max_evaluations": int(termination.n_max_gen) * POPULATION}
        case TimeBasedTermination():
            return {"time_limit": termination.max_time}
        case TerminationCollection():
            limits = [item for each in termination.terminations for item in _limits(each).items()]
            return dict(sorted(limits, reverse=True))  # of two limits of a kind, the smaller comes last
        case DefaultTermination():
            return {}
    raise InputError(f"SONG cannot stop by {type(termination).__name__}: use n_eval, n_gen or time")
