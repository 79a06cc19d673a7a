import numpy as np
import pytest

from fogplan.optimize.arcs import lay_out
from fogplan.optimize.effort import Meter
from fogplan.optimize.front import non_dominated
from fogplan.optimize.problem import EMPTY
from fogplan.optimize.song.archive import Archive
from fogplan.optimize.song.decoder import Decoder, Layout, cloud_only, site_options_and_assignment
from fogplan.optimize.song.moves import estimate_moves
from fogplan.optimize.song.task import Task
from small_problems import broken_constraint, feasible_layouts, plain_objectives, random_problem


def task_for(problem):
    graph = lay_out(problem)
    decoder = Decoder(graph, graph.scaled(np.array([1.0, 2.0])), Meter(), np.random.default_rng(1))
    return Task(graph, decoder, Archive(), set(), depth=0, packs=True)


def test_the_arcs_are_the_allowed_pairs_that_can_help():
    problem = random_problem(2, demands=30, sites=5, slots=3, barred_share=0.2)
    graph, expected = lay_out(problem), {}
    for contact, option in np.argwhere(problem.contact_allowed):
        demand, site = problem.contact_demand[contact], problem.contact_site[contact]
        if problem.demand_load[demand] <= problem.site_capacity[site, option]:
            scale = problem.contact_scale[contact, problem.option_link[option]]
            cell = graph.node_at[site, option] * 3 + problem.demand_slot[demand]
            expected[cell, graph.rank[demand]] = (-scale * problem.option_change[demand, option]).tolist()
    cells = np.repeat(np.arange(graph.nodes * 3), np.diff(graph.arcs.cell_start))
    assert (
        dict(zip(zip(cells, graph.arcs.demand, strict=True), graph.arcs.saving.tolist(), strict=True))
        == expected
    )


@pytest.mark.parametrize("sites", [6, 60])
def test_a_chain_of_changes_keeps_a_layout_feasible_and_its_sums_true(sites):
    problem = random_problem(sites, demands=200, sites=sites, slots=3)
    task = task_for(problem)
    layout = cloud_only(task.graph)
    for step in range(40):
        genes = layout.genes.copy()
        for site in task.rng.integers(sites, size=3):
            genes[site] = task.rng.choice(task.graph.node_at[site])
        layout = task.decoder.decode(genes, layout)
        if step % 5 == 0:
            cost, layout = task.decoder.cost(layout), task.decoder.repack(layout, 20)
            assert task.decoder.cost(layout) <= cost + 1e-9
        plain = site_options_and_assignment(task.graph, layout)
        assert broken_constraint(problem, *plain) is None
        np.testing.assert_allclose(
            [layout.delay, layout.energy], plain_objectives(problem, *plain), rtol=1e-11
        )


@pytest.mark.parametrize("seed", range(4))
def test_no_near_move_gains_more_than_estimated(seed):
    problem = random_problem(seed, demands=5)
    task, saving = task_for(problem), {}
    graph, weights = task.graph, task.weights
    for site_option, assignment in feasible_layouts(problem):
        genes = tuple(graph.node_at[range(3), site_option])
        point = plain_objectives(problem, site_option, assignment) - [0, graph.node_energy[list(genes)].sum()]
        saving[genes] = max(saving.get(genes, 0), weights @ (graph.on_cloud - point))
    layout = task.decoder.repack(
        task.decoder.decode(np.append(graph.node_at[:2].max(axis=1), np.int32(EMPTY)), cloud_only(graph)), 0
    )
    ceiling, estimates = weights @ layout.service.totals[:2] + layout.hope, {}
    for drop, add, gain in zip(*estimate_moves(task, layout), strict=True):
        genes = np.where(layout.genes == drop, EMPTY, layout.genes)
        if add != EMPTY:
            genes[graph.arcs.node_site[add]] = add
        estimates.setdefault(tuple(genes), gain)  # a swap may come again, estimated as two moves far apart
    assert len(estimates) > 3
    assert all(saving[genes] <= ceiling + gain + 1e-4 for genes, gain in estimates.items())


def archive_of(points):
    nothing, archive = cloud_only(lay_out(random_problem(1))), Archive()
    for delay, energy in points.tolist():
        archive.offer(Layout(nothing.genes, nothing.service, delay, energy))
    return archive


def test_the_archive_holds_the_non_dominated_points_and_measures_others():
    rng = np.random.default_rng(1)
    points, others = (
        np.column_stack([x, 50 - x + rng.integers(9, size=200)]) for x in rng.integers(50, size=(2, 200))
    )
    archive = archive_of(points)
    assert archive.points.tolist() == points[non_dominated(points)].tolist()
    plain = ((archive.points[:, None] - others) / archive.spans()).max(axis=2).min(axis=0)
    np.testing.assert_allclose(archive.margins(others), plain, atol=1e-12)


def test_thinning_keeps_the_ends_and_the_knee():
    archive = archive_of(np.array([[0, 10], [0.9, 9.9], [1, 1], [9.9, 0.9], [10, 0]]))
    assert archive.hull().tolist() == [0, 2, 4]
    archive.thin(3)
    assert archive.points.tolist() == [[0, 10], [1, 1], [10, 0]]
