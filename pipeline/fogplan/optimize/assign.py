"""The assignment for hardware that is already chosen."""

import numpy as np

from fogplan.errors import InfeasibleError
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.arcs import lay_out
from fogplan.optimize.bound.proof import first_weights
from fogplan.optimize.effort import Meter
from fogplan.optimize.problem import Problem, as_arcs
from fogplan.optimize.song.decoder import Decoder, cloud_only, site_options_and_assignment

FEWEST_SWEEPS, MOST_SWEEPS = 30, 2000  # of annealing
MOVES = 500_000  # between the two, the moves of all sweeps together


def assign(problem: Problem | ArcProblem, site_option: np.ndarray) -> np.ndarray:
    """A server or `CLOUD` for each demand, at nearly the least delay, whatever the budget and max_nodes."""
    assignment = try_assign(as_arcs(problem), site_option)
    if assignment is None:
        raise InfeasibleError("these nodes cannot serve all the demands that may not use the cloud")
    return assignment


def try_assign(problem: ArcProblem, site_option: np.ndarray) -> np.ndarray | None:
    graph = lay_out(problem, problem.site_hosts & (site_option[:, None] == np.arange(problem.options)))
    decoder = Decoder(graph, first_weights(graph)[0].weights, Meter(), np.random.default_rng(0))
    sweeps = min(max(MOVES // max(problem.demands, 1), FEWEST_SWEEPS), MOST_SWEEPS)
    layout = decoder.repack(decoder.decode(graph.facility_at.max(axis=1), cloud_only(graph)), sweeps)
    if layout.unserved:
        layout = decoder.repack(layout, MOST_SWEEPS)
    return None if layout.unserved else site_options_and_assignment(graph, layout)[1]
