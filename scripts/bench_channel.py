"""Simulate instants of a run packet by packet in ns-3, and set the share on time beside fogplan's.

python scripts/bench_channel.py RUN [RUN ...] [--instants 3 | --at 07:35 ...] [--seconds 1]
python scripts/bench_channel.py --reference DIR [--cases NAME ...]

A RUN is the folder of a deployment, an evaluation or a plan. Each client has the node, rate and channel that
the replay gives it. A link type without csma is simulated as 802.11p, on `--channels` channels.
`--reference` repeats the ns-3 cases that DIR/cases.csv lists, to check this program itself.

It needs g++ and ns-3 3.37: `apt install g++ libns3-dev libgsl-dev` on Debian 12.
"""

import argparse
import hashlib
import math
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.compiled import kernel
from fogplan.deployment.candidates import vehicles_at
from fogplan.deployment.evaluation import Hosts
from fogplan.deployment.offers import offers_at
from fogplan.errors import InputError
from fogplan.fleet.vehicle_counts import rank_fleet
from fogplan.radio.channel import MOST_FRAME_BYTES
from fogplan.radio.propagation import THREE_GPP, VEINS, Radio, loss_db
from fogplan.radio.walls import obstruction
from fogplan.replay.admission import DEDICATED, Nodes, Routes
from fogplan.replay.layouts import _equip
from fogplan.replay.requests import requests_in, requests_of_window
from fogplan.replay.routing import Router
from fogplan.results.stored_deployment import StoredDeployment, is_deployment
from fogplan.results.stored_run import StoredRun
from fogplan.settings.hardware import LinkType
from fogplan.solution.picks import SelectionCriteria
from fogplan.window import clock
from fogplan.workflow.other_traffic import stored_day, stored_scenario
from measure import print_table

SOURCE = Path(__file__).with_suffix(".cc")
BUILD = Path(__file__).resolve().parents[1] / "build"
WARM_UP_S = 0.3
RATES_MBPS = (3, 4.5, 6, 9, 12, 18, 24, 27)  # all that 802.11p has
STAND_IN = {27: -73.0, 12: -85.0, 6: -88.0}  # rates and sensitivities for a link type without csma
WEAKEST_DBM = -104.0  # ns-3 ignores what is below this on 10 MHz
Row = list[object]


class Case(NamedTuple):
    """What ns-3 simulates."""

    stations: pd.DataFrame  # sent_dbm, with both antennas' gain, and sensed_dbm
    links: pd.DataFrame  # a, b, loss_db
    streams: pd.DataFrame  # client, node, mbps, bytes, reply_bytes, compute_s, per_s, deadline_s
    most_frame_bytes: int = MOST_FRAME_BYTES


class Instant(NamedTuple):
    time_s: float
    step: int
    router: Router
    nodes: Nodes
    routes: Routes


def compiled_simulator() -> Path:
    program = BUILD / f"bench_channel-{hashlib.sha256(SOURCE.read_bytes()).hexdigest()[:12]}"
    if not program.exists():
        BUILD.mkdir(exist_ok=True)
        libraries = [
            f"-lns3-{name}" for name in ("wave", "wifi", "propagation", "mobility", "network", "core")
        ]
        command = ["g++", "-std=c++17", "-O2", str(SOURCE), "-o", f"{program}.partial", *libraries]
        if not shutil.which("g++") or subprocess.run(command).returncode:
            sys.exit(f"{SOURCE.name} needs g++ and ns-3 3.37: apt install g++ libns3-dev libgsl-dev")
        Path(f"{program}.partial").rename(program)
    return program


def simulate(case: Case, seconds: float, seed: int) -> pd.DataFrame:
    """The requests made in `seconds`, each with its `delay_s`.

    A stream makes one request at a random moment in each of its periods, until the last deadline is over.
    """
    streams, rng = case.streams, np.random.default_rng(seed)
    end_s = WARM_UP_S + seconds + np.max(streams["deadline_s"].to_numpy(), initial=0)
    stream = np.arange(len(streams)).repeat(np.ceil(streams["per_s"] * end_s).astype(int))
    requests = streams.iloc[stream].reset_index(drop=True).assign(stream=stream)
    requests["time_s"] = (requests.groupby("stream").cumcount() + rng.random(len(stream))) / requests["per_s"]
    requests = requests[requests["time_s"] < end_s]
    tables = (
        case.stations[["sent_dbm", "sensed_dbm"]],
        case.links[["a", "b", "loss_db"]],
        requests[["time_s", "client", "node", "mbps", "bytes", "reply_bytes", "compute_s"]],
    )
    head = " ".join(map(str, (seed, end_s, case.most_frame_bytes, *map(len, tables))))
    text = "\n".join([head, *(table.to_csv(sep=" ", header=False, index=False) for table in tables)])
    done = subprocess.run([compiled_simulator()], input=text, stdout=subprocess.PIPE, text=True, check=True)
    is_counted = requests["time_s"].between(WARM_UP_S, WARM_UP_S + seconds)
    return requests.assign(delay_s=np.array(done.stdout.split(), float))[is_counted]


def instants_of(run: StoredRun, count: int, times_s: list[float]) -> Iterator[Instant]:
    """Of the recommended layout. Without `times_s`, the middles of `count` equal parts of the traffic."""
    names = list(run.entries) if is_deployment(run.folder) else run.names(None)
    spans = [run.window(name).span for name in names]
    ends_s = np.cumsum([0, *(span.duration_s for span in spans)])
    for into_s in () if times_s else (np.arange(count) + 0.5) * ends_s[-1] / count:
        span = np.searchsorted(ends_s, into_s, "right") - 1
        times_s = [*times_s, spans[span].start_s + into_s - ends_s[span]]
    if outside := [each for each in times_s if not any(s.start_s <= each < s.end_s for s in spans)]:
        sys.exit(f"{run.folder} has no traffic at {clock(outside[0])}; its windows are {', '.join(names)}")

    def within(start_s: float, end_s: float) -> list[float]:
        return [each for each in times_s if start_s <= each < end_s]

    def at(time_s: float, first_s: float, router: Router, nodes: Nodes, routes: Routes) -> Instant:
        step = int(np.clip((time_s - first_s) // router.requests.step_s, 0, router.requests.steps - 1))
        return Instant(first_s + step * router.requests.step_s, step, router, nodes, routes)

    if not is_deployment(run.folder):
        for window, whole in zip(map(run.window, names), spans, strict=True):
            if wanted := within(whole.start_s, whole.end_s):
                choice = window.choice(window.pick(SelectionCriteria()))
                router, equipped = _equip(window, choice, requests_of_window(window.movement, run.radio))
                routes = router.route(equipped, choice.node_of_demand)
                yield from (at(each, whole.start_s, router, equipped.nodes, routes) for each in wanted)
        return
    stored, scenario = StoredDeployment(run), stored_scenario(run)
    bought, day = stored.purchase(stored.recommended), stored_day("", run, scenario, run.crs)
    offers = offers_at(bought.assign(site=bought.index), scenario, all_given=True)
    vehicles = vehicles_at(offers.sites, rank_fleet(day.counts.fleet, scenario.seed))
    hosts = Hosts(offers.sites, [vehicles], run.radio, day.spots)
    equipped = hosts.equip(offers, offers.nothing)
    equipped = hosts.servers.for_long_traffic(equipped) if day.is_long else equipped
    for piece in day.pieces():
        if len(piece.samples) and (wanted := within(piece.window.start_s, piece.window.end_s)):
            requests = requests_in(piece.samples, piece.step_s, day.scenario, run.radio)
            router = Router(
                requests, hosts.servers, hosts.server_of_vehicle[0], "long" if day.is_long else "short"
            )
            routes, first_s = router.route(equipped), piece.samples["time_s"].iloc[0]
            yield from (at(each, first_s, router, equipped.nodes, routes) for each in wanted)


@kernel
def _losses_db(radio: Radio, log_ghz: float, xyz: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """On the disc, those of free space."""
    model, losses = THREE_GPP if radio.propagation == THREE_GPP else VEINS, np.empty(len(a))
    for pair in range(len(a)):
        one = xyz[a[pair], 0], xyz[a[pair], 1], xyz[a[pair], 2]
        other = xyz[b[pair], 0], xyz[b[pair], 1], xyz[b[pair], 2]
        metres = math.sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2)
        walls, inside = obstruction(radio.walls, one, other, 20.0)  # nothing is heard through more
        losses[pair] = loss_db(model, math.log10(max(metres, 1.0)), log_ghz, walls, inside * metres)
    return losses


def _far_apart(xy: np.ndarray, channels: int) -> np.ndarray:
    """In turn, each node takes the channel whose nearest user is the furthest."""
    nearest_m, channel = np.full((len(xy), channels), np.inf), np.zeros(len(xy), int)
    for node, place in enumerate(xy):
        channel[node] = mine = nearest_m[node].argmax()
        nearest_m[:, mine] = np.minimum(nearest_m[:, mine], np.hypot(*(xy - place).T))
    return channel


def case_of(instant: Instant, link_types: tuple[LinkType, ...], channels: int) -> Case:
    """Only those that send are stations. A car with two nodes on different channels is two."""
    _, step, router, nodes, routes = instant
    requests, radio, movers = router.requests, router.servers.radio, router.movers
    stream = np.arange(*requests.streams.first[step : step + 2])
    stream = stream[routes.node[stream] >= 0]
    used, node = np.unique(routes.node[stream], return_inverse=True)
    tasks = requests.work.tasks.take(requests.streams.demand[stream])

    server_xyz, now = np.zeros((router.servers.count, 3)), slice(*movers.first[step : step + 2])
    server_xyz[: len(router.servers.fixed_xyz)] = router.servers.fixed_xyz
    server_xyz[movers.server[now]] = radio.on_vehicles(movers.xy[now])
    node_xyz, link, channel = server_xyz[nodes.server[used]], nodes.link[used], nodes.channel[used]
    is_dedicated = channel == DEDICATED
    channel[is_dedicated] = -1 - _far_apart(node_xyz[is_dedicated, :2], channels)
    sender = np.column_stack([requests.streams.position[stream], channel[node]])
    _, first, client = np.unique(sender, axis=0, return_index=True, return_inverse=True)
    xyz = np.vstack([node_xyz, radio.on_vehicles(requests.xy[sender[first, 0]])])
    link, channel, is_dedicated = (
        np.append(each, each[node[first]]) for each in (link, channel, is_dedicated)
    )
    sent_dbm = np.array([each.tx_dbm + each.gain_db for each in link_types])[link]
    sensed_dbm = np.where(is_dedicated, min(STAND_IN.values()), sent_dbm - radio.hearing_db[link])

    links = [pd.DataFrame(columns=["a", "b", "loss_db"], dtype=int)]
    for members in pd.Series(channel).groupby(channel).indices.values():
        a, b = np.take(members, np.triu_indices(len(members), 1))
        loss = _losses_db(radio, radio.log_ghz[link[members[0]]], xyz, a, b)
        links.append(pd.DataFrame({"a": a, "b": b, "loss_db": loss})[sent_dbm[a] - loss >= WEAKEST_DBM])
    client, mbps = len(used) + client.ravel(), radio.mbps.ravel()[routes.rate[stream]]
    dbm = sent_dbm[node] - _losses_db(radio, radio.log_ghz[link[0] if len(link) else 0], xyz, client, node)
    stand_in = np.select([dbm >= each for each in STAND_IN.values()], list(STAND_IN), min(STAND_IN))
    mbps = np.where(is_dedicated[node], stand_in, mbps)
    if unknown := set(mbps.tolist()) - set(RATES_MBPS):
        sys.exit(
            f"802.11p has no rate of {min(unknown):g} Mbit/s; give a csma link type some of {RATES_MBPS}"
        )
    streams = {
        "client": client,
        "node": node,
        "mbps": mbps,
        "bytes": np.rint(tasks.mbit / 8e-6).astype(int),
        "reply_bytes": np.rint(tasks.reply_mbit / 8e-6).astype(int),
        "compute_s": tasks.mi / nodes.mips[used][node],
        "per_s": (1 - requests.work.local_share) * tasks.per_s,
        "deadline_s": tasks.deadline_s,
        "service": requests.work.service[requests.streams.demand[stream]],
        "chance": routes.chance[stream],
    }
    stations = pd.DataFrame({"sent_dbm": sent_dbm, "sensed_dbm": sensed_dbm})
    return Case(stations, pd.concat(links), pd.DataFrame(streams))


def shares(instant: Instant, case: Case, made: pd.DataFrame) -> dict[str, float]:
    """Of all the instant's requests. Those that use no node have their expected share in both columns."""
    requests, streams = instant.router.requests, case.streams
    now, work = slice(*requests.streams.first[instant.step : instant.step + 2]), requests.work
    demand, on_node = requests.streams.demand[now], instant.routes.node[now] >= 0
    per_s = work.tasks.per_s[demand]
    others = per_s @ (
        requests.without_fog[demand, 0] - on_node * (1 - work.local_share) * work.cloud_chance[demand]
    )
    # By service, since a rare one has too few requests in a second to stand for its own weight.
    on_time = (made["delay_s"] <= made["deadline_s"]).groupby(made["service"]).mean()
    figures = {
        "fogplan": streams["per_s"] @ streams["chance"] + others,
        "ns-3": streams["per_s"] @ streams["service"].map(on_time).fillna(streams["chance"]) + others,
        "sent to nodes": streams["per_s"].sum(),
    }
    return {name: value / max(per_s.sum(), 1e-12) for name, value in figures.items()}


def run_rows(folder: Path, given: argparse.Namespace) -> Iterator[Row]:
    run = StoredRun(folder)
    for instant in instants_of(run, given.instants, given.at):
        case = case_of(instant, stored_scenario(run).link_types, given.channels)
        found = shares(instant, case, simulate(case, given.seconds, given.seed))
        yield [
            folder.name,
            clock(instant.time_s),
            *(case.streams[role].nunique() for role in ("client", "node")),
            *(f"{found[name]:.1%}" for name in ("sent to nodes", "fogplan", "ns-3")),
            f"{100 * (found['fogplan'] - found['ns-3']):+.1f}",
        ]


def reference_rows(folder: Path, given: argparse.Namespace) -> Iterator[Row]:
    """There a request is one frame, however long. Cases with fading are left out."""
    cases = pd.read_csv(folder / "cases.csv", index_col="case").query("nakagami_m == 0")
    if unknown := set(given.cases) - set(cases.index):
        sys.exit(f"there is no case {min(unknown)}; choose from {', '.join(cases.index)}")
    for name, known in cases.loc[given.cases or cases.index].iterrows():
        stations, links = (
            pd.read_csv(folder / str(name) / f"{each}.csv.gz") for each in ("stations", "links")
        )
        cars = stations.query("is_node == 0 and node >= 0")
        streams = pd.DataFrame({"client": cars["station"], "node": cars["node"], "mbps": cars["phy_mbps"]})
        streams = streams.assign(
            bytes=known["request_bytes"],
            reply_bytes=known["reply_bytes"],
            compute_s=stations["compute_ms"].to_numpy()[cars["node"]] / 1000,
            per_s=known["per_s"],
            deadline_s=0.1,
        )
        sends = np.union1d(cars["station"], cars["node"])
        links = links[links["a"].isin(sends) & links["b"].isin(sends)]
        case = Case(stations.assign(sent_dbm=29, sensed_dbm=-88), links, streams, known["request_bytes"])
        delay_s = simulate(case, known["seconds"], given.seed)["delay_s"]
        found = [known["covered"] * (delay_s <= deadline_s).mean() for deadline_s in (0.02, 0.1)]
        yield [name, *(f"{each:.1%}" for each in (known["on_20"], found[0], known["on_100"], found[1]))]


def time_of_day(text: str) -> float:
    hours, minutes, *seconds = map(int, text.split(":", 2))
    return 3600 * hours + 60 * minutes + sum(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="*", type=Path, metavar="RUN")
    parser.add_argument("--instants", type=int, default=3, help="how many, spread evenly")
    parser.add_argument(
        "--at", nargs="+", type=time_of_day, default=[], metavar="HH:MM[:SS]", help="these instants instead"
    )
    parser.add_argument("--seconds", type=float, default=1.0, help=f"counted, after {WARM_UP_S} s of warm-up")
    parser.add_argument("--channels", type=int, default=3, help="for a link type without csma")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--reference", type=Path, metavar="DIR")
    parser.add_argument("--cases", nargs="+", default=[], metavar="NAME")
    given = parser.parse_args()
    if not (given.runs or given.reference):
        parser.error("give a run, or --reference")
    if min(given.instants, given.seconds, given.channels, given.seed) <= 0:
        parser.error("--instants, --seconds, --channels and --seed must be above 0")
    compiled_simulator()
    try:
        if given.reference:
            header = ["case", "within 20 ms", "here", "within 100 ms", "here"]
            print_table(header, reference_rows(given.reference, given))
        if given.runs:
            header = ["run", "instant", "clients", "nodes", "sent to nodes", "fogplan", "ns-3", "points over"]
            print_table(header, (row for folder in given.runs for row in run_rows(folder, given)))
    except (InputError, FileNotFoundError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
