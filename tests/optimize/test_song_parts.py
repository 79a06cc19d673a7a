import numpy as np
import pytest

from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.arcs import lay_out
from fogplan.optimize.effort import Meter
from fogplan.optimize.front import non_dominated
from fogplan.optimize.problem import Problem, as_arcs
from fogplan.optimize.song.archive import LONGEST_STEP, Archive
from fogplan.optimize.song.decoder import Decoder, Individual, cloud_only, site_options_and_assignment
from fogplan.optimize.song.genetic import cross, independent_parts
from fogplan.optimize.song.local_search import settle
from fogplan.optimize.song.moves import estimate_moves
from fogplan.optimize.song.task import Task
from small_problems import broken_constraint, feasible_layouts, plain_objectives, random_problem


def task_for(problem):
    graph = lay_out(problem)
    decoder = Decoder(graph, graph.scaled(np.array([1.0, 2.0])), Meter(), np.random.default_rng(1))
    return Task(graph, decoder, Archive(), set(), depth=0, packs=True)


def test_the_arcs_are_the_allowed_pairs_that_can_help():
    problem = random_problem(2, demands=30, sites=5, slots=3, barred_share=0.2, lines=True)
    graph, expected = lay_out(problem), {}
    arcs = graph.arcs
    for arc, (demand, server) in enumerate(zip(problem.arc_demand, problem.arc_server, strict=True)):
        site, option = problem.server_site[server], problem.arc_option[arc]
        if problem.site_hosts[site, option] and problem.arc_load[arc] <= problem.site_capacity[site, option]:
            servers = np.flatnonzero(problem.server_site == site).tolist()
            cell = problem.demand_slot[demand] * len(servers) + servers.index(server)
            cell += arcs.first_cell[graph.facility_at[site, option]]
            expected[cell, graph.rank[demand]] = [server, problem.arc_load[arc], *-problem.arc_change[arc]]
    cells = np.repeat(np.arange(arcs.first_cell[-1]), np.diff(arcs.cell_start))
    rows = np.column_stack([arcs.server, arcs.load, arcs.saving]).tolist()
    assert dict(zip(zip(cells, arcs.demand, strict=True), rows, strict=True)) == expected


@pytest.mark.parametrize("sites", [6, 60])
def test_a_chain_of_changes_keeps_a_layout_feasible_and_its_sums_true(sites):
    problem = random_problem(sites, demands=200, sites=sites, slots=3, lines=True)
    task = task_for(problem)
    layout = cloud_only(task.graph)
    for step in range(40):
        genes = layout.genes.copy()
        for site in task.rng.integers(sites, size=3):
            genes[site] = task.rng.choice(task.graph.facility_at[site])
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
    problem = random_problem(seed, demands=4, lines=seed % 2)
    task, saving = task_for(problem), {}
    graph, weights = task.graph, task.weights
    for site_option, assignment in feasible_layouts(problem):
        genes = tuple(graph.facility_at[range(3), site_option])
        point = plain_objectives(problem, site_option, assignment) - [
            0,
            graph.facility_energy[list(genes)].sum(),
        ]
        saving[genes] = max(saving.get(genes, 0), weights @ (graph.on_cloud - point))
    layout = task.decoder.repack(
        task.decoder.decode(np.append(graph.facility_at[:2].max(axis=1), np.int32(EMPTY)), cloud_only(graph)),
        0,
    )
    upper_bound, estimates = weights @ layout.assignment.totals[:2] + layout.assignment_gap, {}
    for drop, add, gain in zip(*estimate_moves(task, layout), strict=True):
        genes = np.where(layout.genes == drop, EMPTY, layout.genes)
        if add != EMPTY:
            genes[graph.arcs.facility_site[add]] = add
        estimates.setdefault(tuple(genes), gain)  # a swap may come again, estimated as two moves far apart
    assert len(estimates) > 3
    assert all(saving[genes] <= upper_bound + gain + 1e-4 for genes, gain in estimates.items())


def archive_of(points):
    nothing, archive = cloud_only(lay_out(random_problem(1))), Archive()
    for delay, energy in points.tolist():
        archive.add(Individual(nothing.genes, nothing.assignment, delay, energy))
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


def layout_at(task, sites):
    genes = np.full(task.graph.problem.sites, EMPTY, np.int32)
    genes[sites] = task.graph.facility_at[sites, 0]
    return task.evaluate(genes, cloud_only(task.graph))


def test_the_child_takes_each_district_from_the_better_parent():
    delay = np.where(
        np.kron(np.eye(2), np.ones((3, 2))), [1.0, 5, 5, 1], np.inf
    )  # two districts of two sites
    task = task_for(as_arcs(Problem.from_matrices(delay=delay, energy=0, site_energy=1, load=1, capacity=3)))
    mother, father = layout_at(task, [0, 2]), layout_at(task, [1, 3])
    assert [part.tolist() for part in independent_parts(task, mother, father)] == [[0, 1], [2, 3]]
    assert cross(task, mother, father).facilities.tolist() == [0, 3]


def test_two_small_sites_make_way_for_a_large_one_though_no_single_move_helps():
    given = {
        "delay": np.ones((6, 3)),
        "energy": 0,
        "site_energy": [4, 4, 7],
        "load": 1,
        "capacity": [3, 3, 6],
    }
    task = task_for(as_arcs(Problem.from_matrices(**given)))
    assert settle(task, layout_at(task, [0, 1]), 1).facilities.tolist() == [2]


def test_thinning_opens_no_long_step_while_it_has_a_choice():
    energy = np.linspace(0, 1, 400)
    archive = archive_of(np.column_stack([np.exp(-12 * energy), energy]))
    archive.thin(100)
    assert len(archive.layouts) == 100
    assert archive.steps().max() <= LONGEST_STEP
