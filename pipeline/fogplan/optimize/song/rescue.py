"""The last resort when the search meets no feasible layout: HiGHS finds one, or proves that there is none."""

from dataclasses import replace

import numpy as np

from fogplan.optimize.arcs import Graph
from fogplan.optimize.effort import Effort
from fogplan.optimize.feasibility import no_layout_found
from fogplan.optimize.problem import EMPTY
from fogplan.optimize.song.decoder import Layout, cloud_only, with_arcs

LEAST_S, MOST_S = 5.0, 30.0


def rescue(graph: Graph, effort: Effort) -> Layout:
    from fogplan.optimize.milp.highs import minimise  # slow to import, and seldom needed
    from fogplan.optimize.milp.model import build_model

    problem, arcs = graph.problem, graph.arcs
    barred = ~problem.cloud_allowed[problem.contact_demand, None]
    model = build_model(replace(problem, contact_allowed=problem.contact_allowed & barred))
    outcome = minimise(model, (0.0, 0.0), seconds=min(max(effort.seconds_left, LEAST_S), MOST_S))
    if outcome.layout is None:
        raise no_layout_found(problem, proven=outcome.finished)
    site_option, assignment = outcome.layout
    genes = graph.node_at[np.arange(problem.sites), site_option]
    equipped = np.repeat(np.isin(np.arange(graph.nodes), genes[genes != EMPTY]), graph.node_arcs)
    used = np.flatnonzero(equipped & (assignment[np.argsort(graph.rank)][arcs.demand] == arcs.site))
    return with_arcs(graph, genes, cloud_only(graph), arcs.demand[used], used)
