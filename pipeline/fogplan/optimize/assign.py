"""The assignment for hardware that is already chosen."""

import numpy as np

from fogplan.errors import InfeasibleError
from fogplan.optimize.arcs import lay_out
from fogplan.optimize.problem import Problem
from fogplan.optimize.song.decoder import derive


def assign(problem: Problem, site_option: np.ndarray) -> np.ndarray:
    """A site or `CLOUD` for each demand, at nearly the least delay. The budget and max_nodes play no part."""
    assignment = try_assign(problem, site_option)
    if assignment is None:
        raise InfeasibleError("these nodes cannot serve all the demands that may not use the cloud")
    return assignment


def try_assign(problem: Problem, site_option: np.ndarray) -> np.ndarray | None:
    arcs, _ = lay_out(problem, problem.site_hosts & (site_option[:, None] == np.arange(problem.options)))
    penalty = 1e3 * float(np.abs(arcs.saving).max(initial=1e-9))
    service = derive(
        arcs, problem.sites, np.arange(len(arcs.node_site)), np.array([1.0, 0.0]), penalty, 30, 100
    )
    return None if service.saving[:, 2].any() else service.site[arcs.rank]
