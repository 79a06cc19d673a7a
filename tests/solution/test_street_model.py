"""Buildings, services and queues: contacts, figures and the bound against plain versions and enumeration."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import pytest

from fogplan.errors import InputError
from fogplan.ingest.trajectories import Trajectories
from fogplan.instance.build import build_instance
from fogplan.instance.storage import read_instance, write_instance
from fogplan.notes import Notes
from fogplan.optimize.solve import ALGORITHMS
from fogplan.radio.propagation import make_radio
from fogplan.radio.walls import index_walls
from fogplan.settings.presets import on_top, preset_settings
from fogplan.settings.scenario import OptimizerSettings, Scenario
from fogplan.solution.solving import Solver, solve_window
from fogplan.window import Window
from plain_radio import LINKS, generated_town, plain_rates
from plain_street_model import PlainStreetModel, plain_air_s
from small_towns import CSMA


def scenario(**settings):
    own = {"traffic": {"trace": "unused"}, "fleet": {"taxis": 0}, "link_types": LINKS}
    return Scenario.model_validate(on_top(own | settings, preset_settings("v2x")))


def traffic(rng, vclasses, seconds, size_m, slot_s):
    tracks = []
    for number, vclass in enumerate(vclasses):
        x, y = rng.uniform(0, size_m, (2, 1)) + rng.normal(0, 20, (2, seconds)).cumsum(axis=1)
        names = {"vehicle": f"v{number}", "type": "", "vclass": vclass}
        tracks.append(pd.DataFrame({"time_s": np.arange(float(seconds)), "x": x, "y": y, **names}))
    return Trajectories(Window(0, seconds, slot_s), 1.0, pd.concat(tracks, ignore_index=True))


def rsus(rng, height_m, size_m):
    x, y = rng.uniform(0, size_m, (2, len(height_m)))
    table = pd.DataFrame({"name": [f"r{n}" for n in range(len(x))], "x": x, "y": y, "height_m": height_m})
    return table.assign(status="candidate", node_type="", link_type="")


@pytest.mark.parametrize(("seed", "propagation"), [(1, "veins"), (2, "3gpp")])
def test_contacts_equal_those_of_shapely_at_every_step(seed, propagation):
    rng = np.random.default_rng(seed)
    town, masts = generated_town(rng), rsus(rng, [np.nan, 12, 30], 600)
    moving = traffic(rng, ["taxi", "bus"] + ["passenger"] * 12, 12, 600, 6)
    instance = build_instance(
        moving, masts, scenario(), None, Notes(), make_radio(LINKS, propagation, index_walls(*town))
    )

    rates = defaultdict(list)
    for time_s, now in moving.samples.assign(height_m=1.5).groupby("time_s"):
        hosts, clients = (now[(now["vclass"] == "passenger") == each] for each in (False, True))
        sites = [
            *masts.fillna(5)[["name", "x", "y", "height_m"]].values,
            *hosts[["vehicle", "x", "y", "height_m"]].values,
        ]
        for (client, *one), (site, *other) in product(
            clients[["vehicle", "x", "y", "height_m"]].values, sites
        ):
            for link, mbps in zip(LINKS, plain_rates(propagation, *town, one, other), strict=True):
                for service in ("hazards", "traffic") if mbps else ():
                    rates[client, time_s // 6, service, site, link.name].append(mbps)

    found = instance.contacts.merge(instance.demands, on="demand").merge(instance.sites, on="site")
    found = found.set_index(["vehicle", "slot", "service", "name", "link_type"])
    assert found["contact_s"].to_dict() == {key: len(each) for key, each in rates.items()}
    means = {key: len(each) / sum(1 / mbps for mbps in each) for key, each in rates.items()}
    assert found["mbps"].to_dict() == pytest.approx(means)
    assert found["mbps"].nunique() > 5


def test_a_service_goes_to_its_share_of_the_clients_by_their_ids():
    rng, service = np.random.default_rng(0), {"per_s": 2, "task_bytes": 1, "task_mi": 3, "deadline_ms": 9}
    settings = scenario(services=[service | {"name": "all"}, service | {"name": "few", "share": 0.25}])
    moving, masts = traffic(rng, ["passenger"] * 400, 2, 600, 1), rsus(rng, [5], 600)
    demands = build_instance(moving, masts, settings, None, Notes()).demands
    users = demands.groupby(["service", "slot"])["vehicle"].agg(frozenset)
    assert (
        len(users["all", 0]) == 400 and 75 < len(users["few", 0]) < 125 and users["few", 0] == users["few", 1]
    )
    assert (demands["load_mips"] == 6).all()


def test_a_link_that_reaches_nobody_is_an_error():
    rng, deaf = np.random.default_rng(0), LINKS[0].model_copy(update={"tx_dbm": -15.0, "range_m": 900.0})
    moving, masts = traffic(rng, ["passenger"] * 40, 2, 600, 1), rsus(rng, [60], 600)
    with pytest.raises(InputError, match="'plain' reaches nobody, though 40 clients"):
        build_instance(moving, masts, scenario(link_types=[deaf]), None, Notes(), make_radio([deaf], "veins"))


def tiny_instance(seed, folder, is_shared):
    """Two RSUs and two clients with two services, so busy that both the radio and the computer can fill."""
    rng = np.random.default_rng(seed)
    services = [
        {"name": "small", "per_s": rng.uniform(20, 90), "task_bytes": 1600, "task_mi": 3, "deadline_ms": 8},
        {"name": "large", "per_s": rng.uniform(2, 9), "task_bytes": 20_000, "task_mi": 20, "deadline_ms": 60},
    ]
    node = preset_settings("v2x")["node_types"][:1]
    shared = {}
    if is_shared:
        services[0] |= {"reply_bytes": 300, "deadline_ms": 60}
        shared = {"link_types": [CSMA | {"max_busy": 0.15}], "cloud": preset_settings("its-g5")["cloud"]}
    settings = scenario(services=services, node_types=node, workload={"local_share": 0.2}, **shared)
    radio = make_radio(settings.link_types, "veins")
    moving = traffic(rng, ["passenger"] * 2, 8, 250, 8)
    write_instance(build_instance(moving, rsus(rng, [5, 5], 250), settings, None, Notes(), radio), folder)
    return read_instance(folder), PlainStreetModel(folder)


def every_layout(plain):
    options = [None, *product(plain.node_types, plain.link_types, (0.1, 0.2, 0.4, 0.8))]
    for choice in product(options, repeat=len(plain.sites)):
        equipped = {site: option for site, option in zip(plain.sites, choice, strict=True) if option}
        reach = [
            [
                None,
                *(
                    site
                    for site, option in equipped.items()
                    if (demand.demand, site, option[1]) in plain.contacts
                ),
            ]
            for demand in plain.demands
        ]
        for sites in product(*reach):
            if figures := plain.evaluate(equipped, dict(enumerate(sites))):
                yield figures


@pytest.mark.parametrize(
    ("seed", "algorithms", "is_shared"),
    [
        (0, list(ALGORITHMS), False),
        *((seed, ["song"], False) for seed in (1, 2, 3)),
        *((seed, ["song"], True) for seed in (1, 2)),
    ],
)
def test_fronts_and_bounds_with_queues_agree_with_enumeration(seed, algorithms, is_shared, tmp_path):
    instance, plain = tiny_instance(seed, tmp_path, is_shared)
    points = np.array(list(every_layout(plain)))[:, :2]
    for algorithm in algorithms:
        solution = solve_window(
            instance, Solver(OptimizerSettings(algorithm=algorithm, max_evaluations=3000), 1)
        )
        for *weights, bound in solution.head["bounds"]:
            assert bound <= (points @ weights).min() * (1 + 1e-9)
        for row in solution.front.itertuples():
            tables = (each[each["layout"] == row.layout] for each in (solution.nodes, solution.assignments))
            figures = plain.evaluate_tables(*tables)
            assert (row.delay_ms, row.energy_j, row.on_time_share) == pytest.approx(figures, rel=1e-9)
            assert not (points < np.array(figures[:2]) * (1 - row.gap - 1e-9)).all(axis=1).any()
        assert solution.front["delay_ms"][0] == pytest.approx(points[:, 0].min(), rel=1e-6)
        assert solution.front["nodes"].max() > 0


@pytest.mark.parametrize("queues", [True, False])
def test_a_stored_instance_keeps_its_channel_and_a_plan_stays_under_max_busy(queues, tmp_path):
    rng, service = np.random.default_rng(0), preset_settings("its-g5")["services"][:1]
    cloud = {"round_trips": [[0.1, 12], [0.5, 16], [0.99, 27]]}
    settings = scenario(services=service, link_types=[CSMA], cloud=cloud, workload={"queues": queues})
    moving, masts = traffic(rng, ["passenger"] * 60, 2, 100, 2), rsus(rng, [5], 100)
    built = build_instance(moving, masts, settings, None, Notes(), make_radio(settings.link_types, "veins"))
    write_instance(built, tmp_path)
    instance = read_instance(tmp_path)
    assert (instance.link_types, instance.model) == (settings.link_types, built.model)
    assert instance.model.cloud_round_trips.ms == (12, 16, 27) and set(instance.demands["reply_bytes"]) == {
        400
    }

    served = solve_window(instance, Solver(OptimizerSettings(max_evaluations=500), 1)).assignments
    each = (
        served.merge(instance.contacts)
        .set_index("layout")["mbps"]
        .map(lambda mbps: 20 * plain_air_s(400, mbps))
    )
    assert 0.3 - each.max() < each.groupby("layout").sum().max() <= 0.3
