import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fogplan.errors import InputError
from fogplan.ingest.trajectories import Trajectories
from fogplan.instance.build import build_instance
from fogplan.instance.workload import draw_workload
from fogplan.notes import Notes
from fogplan.settings.model import WorkloadSettings
from fogplan.settings.scenario import Scenario
from fogplan.window import Window

RSUS = pd.DataFrame({"name": ["r0", "r1"], "x": [300.0, 5000.0], "y": [700.0, 0.0]}).assign(
    status="candidate", node_type="", link_type=""
)


def wandering(vclasses, *, seed=0, step_s=1.0):
    """Vehicles that come and go in a minute from 100 s, in no row order."""
    rng, tracks = np.random.default_rng(seed), []
    for number, vclass in enumerate(vclasses):
        time_s = np.arange(100, 160, step_s)[rng.integers(0, 20) : rng.integers(25, 999)]
        x, y = rng.uniform(0, 1500, (2, 1)) + rng.normal(0, 40, (2, len(time_s))).cumsum(axis=1)
        names = {"vehicle": f"v{number}", "type": f"type{number % 4}", "vclass": vclass}
        tracks.append(pd.DataFrame({"time_s": time_s, "x": x, "y": y, **names}))
    return Trajectories(Window(100, 160, 20), step_s, pd.concat(tracks).sample(frac=1, random_state=seed))


def build(trajectories, notes=None, **settings):
    scenario = Scenario.model_validate({"traffic": {"trace": "unused"}, **settings})
    return build_instance(trajectories, RSUS, scenario, None, notes or Notes())


def kinds(instance):
    vehicles = instance.sites.query("kind != 'rsu'")
    return dict(zip(vehicles["name"], vehicles["kind"], strict=True))


@pytest.mark.parametrize(("seed", "step_s"), [(1, 1.0), (2, 0.5), (3, 2.0)])
def test_contacts_equal_those_of_comparing_every_pair(seed, step_s):
    trajectories = wandering(["taxi", "bus"] * 3 + ["passenger"] * 20, seed=seed, step_s=step_s)
    expected = Counter()
    for time_s, now in trajectories.samples.groupby("time_s"):
        sites = [
            *RSUS[["name", "x", "y"]].values,
            *now.query("vclass != 'passenger'")[["vehicle", "x", "y"]].values,
        ]
        for client, x, y in now.query("vclass == 'passenger'")[["vehicle", "x", "y"]].values:
            for name, *place in sites:
                for link, range_m in (("80211p", 300), ("nr-v2x", 500)):
                    expected[client, (time_s - 100) // 20, name, link] += step_s * (
                        math.dist((x, y), place) <= range_m
                    )
    instance = build(trajectories)
    found = instance.contacts.merge(instance.demands, on="demand").merge(instance.sites, on="site")
    assert len(found) > 100
    assert found.set_index(["vehicle", "slot", "name", "link_type"])["contact_s"].to_dict() == dict(+expected)


def test_presence_and_position_are_means_over_the_samples():
    trajectories = wandering(["taxi", "passenger"], step_s=0.5)
    taxi, car = (trajectories.samples.query(f"vehicle == 'v{number}'") for number in (0, 1))
    instance = build(trajectories)
    assert instance.sites["present_s"].tolist() == [60, 60, len(taxi) / 2]
    assert instance.demands["x"].tolist() == pytest.approx(
        car.groupby((car["time_s"] - 100) // 20)["x"].mean().tolist()
    )


def test_roles_follow_classes():
    notes = Notes()
    instance = build(
        wandering(["taxi", "bus", "coach", "ignoring", "truck", "rail", "ship", "bicycle"]), notes
    )
    assert kinds(instance) == {"v0": "taxi", "v1": "bus", "v2": "bus"}
    assert set(instance.demands["vehicle"]) == {"v3", "v4"}
    assert notes.counts == {"trains, ships and bicycles left out": 3}
    assert not instance.sites["designated"].any()


def test_roles_follow_patterns():
    instance = build(wandering(["passenger"] * 8), fleet={"taxi_types": "*e1", "bus_ids": ["v[02]"]})
    assert kinds(instance) == {"v0": "bus", "v1": "taxi", "v2": "bus", "v5": "taxi"}


@pytest.mark.parametrize(
    ("fleet", "expected"), [({}, (5, 2)), ({"taxis": 9, "buses": 4}, (9, 4)), ({"taxis": 3}, (3, 0))]
)
def test_a_fleet_is_designated_where_there_is_none(fleet, expected):
    trajectories = wandering(["passenger"] * 100)
    instance = build(trajectories, fleet=fleet)
    assert tuple(Counter(kinds(instance).values())[kind] for kind in ("taxi", "bus")) == expected
    assert instance.sites["designated"].sum() == sum(expected)
    assert kinds(build(trajectories, fleet=fleet, seed=2)) != kinds(instance)


def test_real_buses_are_not_topped_up_but_missing_taxis_can_be():
    trajectories = wandering(["bus"] + ["passenger"] * 60)
    assert Counter(kinds(build(trajectories)).values()) == {"bus": 1}
    assert Counter(kinds(build(trajectories, fleet={"taxis": 2, "buses": 5})).values()) == {
        "bus": 1,
        "taxi": 2,
    }


def test_a_fleet_that_leaves_no_client_is_refused():
    with pytest.raises(InputError, match="leave no client among its 5"):
        build(wandering(["passenger"] * 5), fleet={"taxis": 5})


def test_clients_can_be_capped():
    notes = Notes()
    instance = build(wandering(["taxi"] + ["passenger"] * 30), notes, fleet={"max_clients": 12})
    assert instance.demands["vehicle"].nunique() == 12
    assert notes.counts == {"clients beyond fleet.max_clients left out": 18}


def test_workload_depends_on_seed_and_id_alone():
    names, settings = [str(number) for number in range(5000)], WorkloadSettings()
    everyone = draw_workload(names, settings, 1)
    assert draw_workload(["77", "5"], settings, 1).values.tolist() == everyone.loc[[77, 5]].values.tolist()
    assert not draw_workload(names, settings, 2).equals(everyone)
    assert everyone.mean(numeric_only=True).tolist() == pytest.approx([2 * 1.5, 80, 1, 375, 0], rel=0.02)
    assert (everyone["task_bytes"].min(), everyone["task_bytes"].max()) == (32, 128)
