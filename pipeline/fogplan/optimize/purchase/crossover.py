"""A crossover that takes each independent part from the parent that is better there."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fogplan.optimize.purchase.assignment import assign_rows
from fogplan.optimize.purchase.coverage import Coverage


def crossed(coverage: Coverage, one: np.ndarray, other: np.ndarray, price: float) -> np.ndarray:
    """Nodes whose gain − price × cost is, unless a cell is crowded, at least that of either parent.

    Of the nodes that only one parent has, two are in the same part if they share a site, or a row that both
    serve better than the common nodes do.
    """
    common, differing = np.intersect1d(one, other), np.setxor1d(one, other)
    held = assign_rows(coverage, common).best
    arc_node = np.repeat(np.arange(len(coverage.node_site)), np.diff(coverage.first_arc[coverage.first_cell]))
    arcs = np.flatnonzero(np.isin(arc_node, differing) & (coverage.arc_gain > held[coverage.arc_row]))

    # The vertices are the rows and then the sites.
    rows, size = len(held), len(held) + coverage.sites
    edges = coverage.arc_row[arcs], rows + coverage.node_site[arc_node[arcs]]
    parts, part = connected_components(
        sparse.coo_array((np.ones(len(arcs)), edges), (size, size)), directed=False
    )
    node_part, in_other = part[rows + coverage.node_site[differing]], np.isin(differing, other)
    gained = np.bincount(
        part[:rows], assign_rows(coverage, other).best - assign_rows(coverage, one).best, parts
    )
    spent = np.bincount(node_part, np.where(in_other, 1, -1) * coverage.node_cost[differing], parts)
    child = np.union1d(common, differing[in_other == (gained > price * spent)[node_part]])
    return child if coverage.node_counted[child].sum() <= coverage.max_nodes else one
