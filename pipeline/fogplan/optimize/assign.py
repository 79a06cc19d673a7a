"""The assignment for hardware that is already chosen."""

import numpy as np

from fogplan.errors import InfeasibleError
from fogplan.optimize.arcs import lay_out
from fogplan.optimize.bound.weights import first_aims
from fogplan.optimize.effort import Meter
from fogplan.optimize.problem import Problem
from fogplan.optimize.song.decoder import Decoder, cloud_only, site_options_and_assignment

FEWEST_SWEEPS, MOST_SWEEPS = 30, 2000  # of annealing
MOVES = 500_000  # between the two, the moves of all sweeps together


def assign(problem: Problem, site_option: np.ndarray) -> np.ndarray:
    """A site or `CLOUD` for each demand, at nearly the least delay. The budget and max_nodes play no part."""
    assignment = try_assign(problem, site_option)
    if assignment is None:
        raise InfeasibleError("these nodes cannot serve all the demands that may not use the cloud")
    return assignment


def try_assign(problem: Problem, site_option: np.ndarray) -> np.ndarray | None:
    graph = lay_out(problem, problem.site_hosts & (site_option[:, None] == np.arange(problem.options)))
    decoder = Decoder(graph, first_aims(graph)[0].weights, Meter(), np.random.default_rng(0))
    sweeps = min(max(MOVES // max(problem.demands, 1), FEWEST_SWEEPS), MOST_SWEEPS)
    layout = decoder.repack(decoder.decode(graph.node_at.max(axis=1), cloud_only(graph)), sweeps)
    if layout.stranded:
        layout = decoder.repack(layout, MOST_SWEEPS)
    return None if layout.stranded else site_options_and_assignment(graph, layout)[1]
