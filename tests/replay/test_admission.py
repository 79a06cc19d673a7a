"""The clients' choice and the shared channel, against a plain slow version and against ns-3's results."""

import math
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest

from fogplan.radio.channel import frame_s, message_s
from fogplan.replay.admission import CHANNEL_FULL, Hearing, admit
from fogplan.replay.reach import Contacts
from fogplan.replay.routing import assign_channels
from plain_street_model import plain_air_s
from small_towns import CSMA, LINK, SERVICE, equip_all, router_of, samples_of, scenario_of

STEPS, CARS, RSUS, BUSES = 6, 60, 5, 4
WEAK = CSMA | {"tx_dbm": 11, "channels": 2, "max_busy": 0.2}  # heard for about 700 m


def plain_link(link, one, other):
    """The rate at which a node may serve, and whether it hears."""
    loss_db = 20 * math.log10(4 * math.pi * max(math.dist(one, other), 1) * link.ghz * 1e9 / 299_792_458)
    rates = [mbps for mbps, most_db in link.budget if loss_db <= most_db]
    return max(rates, default=0) * (math.dist(one[:2], other[:2]) <= link.range_m), bool(rates)


def plain_step(scenario, cars, nodes):
    """`nodes` maps numbers to (antenna, link, channel, mips).

    Returns each stream's node and the busy ratios.
    """
    radio, computer, chosen = Counter(), Counter(), []
    squares, queues = defaultdict(Counter), scenario.workload.queues
    for service in sorted(scenario.services, key=lambda each: each.deadline_ms):
        for car in cars:
            choices = [(scenario.cloud.wan_ms / 1000, 0, -1, {}, 0, 0)]
            for number, (antenna, link, channel, mips) in nodes.items():
                if not (mbps := plain_link(link, car, antenna)[0]):
                    continue
                sizes, service_s = (int(service.task_bytes), int(service.reply_bytes)), service.task_mi / mips
                request, reply = (
                    bool(b) * (plain_air_s(b, mbps) if link.is_csma else 8e-6 * b / mbps) for b in sizes
                )
                held_s = (request + reply) * (queues or link.is_csma)
                added = {
                    other: service.per_s
                    * (request * plain_link(link, car, at)[1] + reply * plain_link(link, antenna, at)[1])
                    for other, (at, its_link, its_channel, _) in nodes.items()
                    if link.is_csma and (its_link, its_channel) == (link, channel)
                } | {number: service.per_s * held_s}
                busy = radio[number] + added[number], computer[number] + service.per_s * service_s
                most = link.max_busy if link.is_csma else 0.8
                if busy[1] <= 0.8 and all(radio[other] + more <= most for other, more in added.items()):
                    times = enumerate((held_s, service_s))
                    wait_s = max(
                        (squares[number][k] + service.per_s * t**2) / 2 / (1 - busy[k]) for k, t in times
                    )
                    choices.append(
                        (
                            request + reply + service_s + wait_s * queues,
                            max(busy),
                            number,
                            added,
                            held_s,
                            service_s,
                        )
                    )
            _, _, number, added, held_s, service_s = min(choices, key=lambda each: each[:3])
            radio.update(added)
            computer[number] += service.per_s * service_s
            squares[number].update({0: service.per_s * held_s**2, 1: service.per_s * service_s**2})
            chosen.append(number)
    return chosen, radio


@pytest.mark.parametrize("queues", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_choice_of_nodes_equals_a_plain_version(seed, queues):
    rng = np.random.default_rng(seed)
    places = rng.permutation(np.indices((50, 50)).reshape(2, -1).T * 20.0)  # no two share a spot
    cars, buses, rsus = (
        places[: STEPS * CARS].reshape(STEPS, CARS, 2),
        places[-STEPS * BUSES :].reshape(STEPS, BUSES, 2),
        places[1000:][:RSUS],
    )
    buses = np.where(rng.random((STEPS, BUSES, 1)) < 0.2, np.nan, buses)
    large = SERVICE | {"name": "large", "per_s": 1, "task_bytes": 3000, "task_mi": 5, "deadline_ms": 80}
    scenario = scenario_of(
        [large, SERVICE | {"reply_bytes": 300}], [WEAK, LINK | {"name": "own"}], {"queues": queues}
    )
    link, channel, mips = (
        rng.random(RSUS + BUSES) < 0.2,
        rng.integers(0, 2, RSUS + BUSES),
        rng.uniform(120, 400, RSUS + BUSES),
    )
    router = router_of(scenario, samples_of(cars, buses), rsus, BUSES, propagation="veins")
    routes = router.route(equip_all(router, link, channel, mips))

    expected, busy = [], Counter()
    for step in range(STEPS):
        antennas = [*((*xy, 5.0) for xy in rsus), *((*xy, 1.5) for xy in buses[step])]
        nodes = {
            n: (at, scenario.link_types[int(link[n])], channel[n], mips[n])
            for n, at in enumerate(antennas)
            if np.isfinite(at[0])
        }
        chosen, radio = plain_step(scenario, [(*xy, 1.5) for xy in cars[step]], nodes)
        expected += chosen
        busy.update(radio)
    assert routes.node.clip(-1).tolist() == expected
    assert routes.busy == pytest.approx([busy[node] for node in range(RSUS + BUSES)])
    assert CHANNEL_FULL in routes.node and len(set(expected)) > 4


def test_airtimes_are_those_of_802_11p():
    mbps = np.array([27.0, 12.0, 6.0])
    assert 1e6 * frame_s(1600, mbps) == pytest.approx([771.5, 1379.5, 2483.5])
    assert message_s(np.array(1398), mbps) == pytest.approx(frame_s(1398, mbps))
    assert message_s(np.array(2800), mbps) == pytest.approx(2 * frame_s(1398, mbps) + frame_s(4, mbps))


def test_neighbours_that_hear_each_other_get_different_channels():
    rsus = np.array([[0, 0], [400, 0], [5000, 0], [5400, 0], [5200, 300]], float)
    cars = (rsus[:, None] + np.arange(8)[:, None] * (1, 1)).reshape(1, -1, 2)
    router = router_of(
        scenario_of(links=[CSMA | {"channels": 3}]), samples_of(cars), rsus, propagation="veins"
    )
    channel = assign_channels([router], equip_all(router), np.arange(5), np.array([-1, -1, 0, -1, -1]))
    assert channel[0] != channel[1] and channel[2] == 0 and len(set(channel[2:])) == 3


def test_a_client_takes_a_node_only_where_its_chance_is_better():
    def served(cloud_share):
        cloud = {"wan_ms": 0, "round_trips": [[cloud_share, 20], [1, 500]]}
        scenario = scenario_of(links=[CSMA | {"max_busy": 0.9}], cloud=cloud)
        router = router_of(scenario, samples_of(np.zeros((1, 200, 2))), np.zeros((1, 2)))
        routes = router.route(equip_all(router, mips=1e4))
        return routes.chance[routes.node >= 0]

    assert len(served(0.5)) > len(served(0.9)) > len(served(0.99)) > len(served(0.9995)) == 0
    assert 0.9 < served(0.9).min() < 0.91


def contacts_of(senders, sender, node, rate=0):
    order = np.lexsort((node, sender))
    first = np.searchsorted(sender[order], np.arange(senders + 1))
    return Contacts(first, node[order].astype(np.int32), (rate + 0 * node)[order].astype(np.int16))


@pytest.mark.parametrize(
    "case",
    [
        "own-channels",
        "one-channel",
        "three-channels",
        "one-channel-replies",
        "one-channel-fading",
        "bologna-three-channels-admitted",
        "bologna-small-admitted",
    ],
)
def test_the_model_gives_what_ns_3_gave_where_the_channel_is_not_overfull(shared_data, case):
    folder = shared_data / "radio/channel"
    given = pd.read_csv(folder / "cases.csv").set_index("case").loc[case]
    stations, links = (pd.read_csv(folder / case / f"{name}.csv.gz") for name in ("stations", "links"))
    nodes, cars = stations.query("is_node == 1"), stations.query("is_node == 0 and node >= 0")
    service = SERVICE | {"task_bytes": given.request_bytes, "reply_bytes": given.reply_bytes}
    scenario = scenario_of([service], [CSMA | {"max_busy": 0.99}], {"max_utilisation": 1})
    router = router_of(
        scenario, samples_of(np.zeros((1, len(cars), 2))), np.zeros((len(nodes), 2)), propagation="veins"
    )
    requests, radio = router.requests, router.servers.radio
    mbps = radio.mbps[0]  # there, a request is one frame however long
    work = requests.work._replace(request_s=np.tile(frame_s(given.request_bytes, mbps), (len(cars), 1)))

    sender, node = pd.Index([*cars["station"], *nodes["station"]]), pd.Index(nodes["station"])
    pairs = links.query("loss_db <= 117")[["a", "b"]].to_numpy()
    heard, by = sender.get_indexer(np.append(*pairs.T)), node.get_indexer(np.append(*pairs.T[::-1]))
    each, none = np.arange(len(cars)), np.empty(0, int)
    at_spot = contacts_of(len(sender), heard[(heard >= 0) & (by >= 0)], by[(heard >= 0) & (by >= 0)])
    reach = contacts_of(
        len(cars), each, node.get_indexer(cars["node"]), pd.Index(mbps).get_indexer(cars["phy_mbps"])
    )
    equipped = equip_all(
        router, channel=nodes["channel"].to_numpy(), mips=1000 / nodes["compute_ms"].to_numpy()
    )
    hearing = Hearing(each, at_spot, len(cars), 0 * each, contacts_of(1, none, none))
    routes = admit(requests.streams, work, reach, equipped.nodes, router.movers, hearing)
    assert routes.chance.sum() / given.cars == pytest.approx(given.on_20, abs=0.02)
    if "admitted" in case:
        assert 0.28 < routes.busy.max() <= 0.305
