"""How a purchase is judged: nodes and traffic in, figures out.

Clients choose their nodes by `replay/admission.py` either way. On a `Sample` the share on time is the
expected one, which takes milliseconds. A replay draws every request of the whole traffic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.deployment.instants import Drawn
from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.requirements import POOLED, Groups, Positions
from fogplan.deployment.sample import FEW_POSITIONS, Block, Hosts, Sample, in_blocks
from fogplan.deployment.traffic import HOUR_S, SHORT_POSITIONS, Places, Traffic
from fogplan.errors import InputError
from fogplan.execution.progress import Progress
from fogplan.execution.workers import OrderedPool, in_parallel, release_memory, usable_cores
from fogplan.ingest.trajectories import Trajectories
from fogplan.radio.propagation import Radio
from fogplan.replay.queues import NODE_SUMS, SUMS, serve_requests
from fogplan.replay.requests import Requests, requests_in, service_names
from fogplan.replay.routing import Equipped, Router
from fogplan.settings.scenario import Scenario

REQUEST_SUMS = (*SUMS, "cloud_requests", "cloud_on_time", "cloud_delay_s", "cloud_energy_j")
SITE_SUMS = (*NODE_SUMS, "present_s", "booked_s", "work_j")
MOST_REQUESTS = 5e9  # a replay of more would take hours

_CHEAP_REPLAY_WORK, _REPLAY_CALL_WORK = 3e6, 3e4  # in requests
_MODEL_ERROR = 0.004  # of an expected share against the replay's, beside chance


@dataclass(frozen=True, eq=False)
class Totals:
    """The sums of a replay, which add up from window to window.

    `cloud_` sums are expected without any node.
    """

    by_time: np.ndarray  # [days, hours, services, REQUEST_SUMS]
    by_site: np.ndarray  # [sites, SITE_SUMS]
    by_place: np.ndarray  # [places, 2]: the requests, and those on time
    by_group: np.ndarray  # [groups, 2]
    fullest: np.ndarray  # [sites]: the most of any window's time that a site's radios were booked

    def __add__(self, other: "Totals") -> "Totals":
        sums = [getattr(self, each.name) + getattr(other, each.name) for each in fields(self)[:-1]]
        return Totals(*sums, np.maximum(self.fullest, other.fullest))  # type: ignore[call-arg]

    @property
    def shares(self) -> np.ndarray:
        requests, on_time = self.by_group.T
        return np.where(requests > 0, on_time / requests.clip(1), 1.0)

    @property
    def on_time_share(self) -> float:
        return float(self.shares[POOLED])


class _Setting(NamedTuple):
    """All that a worker needs to replay any piece of the traffic."""

    hosts: Hosts
    scenarios: list[Scenario]  # of each day
    is_long: list[bool]  # likewise
    places: Places
    groups: Groups
    hours: np.ndarray
    sites: int
    seed: int
    exponential_service: bool


class _Piece:
    """A window of one day, within one hour."""

    def __init__(self, setting: _Setting, day: int, trajectories: Trajectories) -> None:
        self._setting, self.day, self._window, samples = (
            setting,
            day,
            trajectories.window,
            trajectories.samples,
        )
        servers = setting.hosts.servers
        requests = requests_in(samples, trajectories.step_s, setting.scenarios[day], servers.radio)
        self._router = Router(
            requests,
            servers,
            setting.hosts.server_of_vehicle[day],
            "long" if setting.is_long[day] else "short",
        )
        place = setting.places.of(samples)
        self._place, self._member = place[requests.streams.position], None
        if len(setting.groups) > 1:
            positions = Positions(requests.xy, place, samples["time_s"].to_numpy(), day)
            self._member = setting.groups.of_streams(positions, requests)
        self._cloud_only = _cloud_only(requests)

    def replay(self, equipped: Equipped) -> Totals:
        setting, router, nodes, window = self._setting, self._router, equipped.nodes, self._window
        requests, routes = router.requests, router.route(equipped)
        rng = np.random.default_rng([setting.seed, round(window.start_s) % 2**32, *[self.day][: self.day]])
        served = serve_requests(requests, routes, nodes, rng, exponential_service=setting.exponential_service)
        by_time = np.zeros(
            (len(setting.scenarios), len(setting.hours), len(requests.services), len(REQUEST_SUMS))
        )
        hour = np.searchsorted(setting.hours, window.start_s // HOUR_S)
        by_time[self.day, hour] = np.hstack([served.by_service, self._cloud_only])

        present_s = router.steps_present(nodes) * float(requests.step_s)
        present_s[: nodes.fixed] = window.duration_s
        work_j = served.by_node[:, NODE_SUMS.index("busy_s")] * nodes.mips * nodes.j_per_mi
        by_site = np.zeros((setting.sites, len(SITE_SUMS)))
        by_node = np.column_stack([served.by_node, present_s, routes.busy * requests.step_s, work_j])
        np.add.at(by_site, setting.hosts.site[nodes.server], by_node)
        air_s, there_s = (by_site[:, SITE_SUMS.index(name)] for name in ("airtime_s", "present_s"))

        by_place = np.column_stack(
            [np.bincount(self._place, each, len(setting.places.table)) for each in served.by_stream.T]
        )
        by_group = (
            by_place.sum(axis=0, keepdims=True) if self._member is None else self._member.T @ served.by_stream
        )
        return Totals(by_time, by_site, by_place, by_group, air_s / there_s.clip(1e-9))


def _cloud_only(requests: Requests) -> np.ndarray:
    work = requests.work
    expected = (
        work.tasks.per_s * requests.step_s * np.bincount(requests.streams.demand, None, len(work.service))
    )
    sums = np.zeros((len(requests.services), 4))
    np.add.at(sums, work.service, np.column_stack([expected, expected[:, None] * requests.without_fog]))
    return sums


def _replay_piece(setting: _Setting, equipped: Equipped, piece: tuple[int, Trajectories]) -> Totals:
    return _Piece(setting, *piece).replay(equipped)


def refuse_absurd_work(scenario: Scenario, client_seconds: float) -> None:
    """Before a replay that could not end."""
    workload, weight = scenario.workload, scenario.fleet.client_weight
    rates = {f"services.{each.name}.per_s": each.share * each.per_s for each in scenario.services}
    rates = rates or {
        "workload.task_mi": np.mean(workload.devices) * workload.device_load_mips[1] / workload.task_mi[0]
    }
    if (requests := client_seconds * weight * sum(rates.values())) > MOST_REQUESTS:
        key = max(rates, key=rates.__getitem__)
        key = "fleet.client_weight" if weight > rates[key] else key
        raise InputError(
            f"{scenario.path}: {key} makes at least {requests:.2g} requests to replay, and the limit is "
            f"{MOST_REQUESTS:.0e}; change it, or shorten [windows]"
        )


class Evaluator:
    """Judges purchases at some sites on some traffic. No purchase is replayed twice."""

    def __init__(
        self,
        offers: Offers,
        vehicles: Sequence[pd.DataFrame],
        radio: Radio,
        traffic: Traffic,
        groups: Groups,
        pool: OrderedPool,
        progress: Progress,
        *,
        seed: int,
        exponential_service: bool = False,
    ) -> None:
        """`vehicles` has the `vehicle`, `site` and `rank` of each day's buses and taxis."""
        self.offers, self.vehicles, self.traffic, self.groups = offers, vehicles, traffic, groups
        self.hosts, self.threads = Hosts(offers.sites, vehicles, radio, traffic.spots), usable_cores()
        scenarios, sites = [day.scenario for day in traffic.days], len(offers.sites)
        self.setting = _Setting(
            self.hosts,
            scenarios,
            [day.is_long for day in traffic.days],
            traffic.places,
            groups,
            traffic.hours,
            sites,
            seed,
            exponential_service,
        )
        self.services, self._pool, self._progress = service_names(offers.scenario), pool, progress
        self._totals: dict[tuple[bytes, int], Totals] = {}
        refuse_absurd_work(
            offers.scenario, sum(day.counts.clients.sum() * day.step_s for day in traffic.days)
        )

    @property
    def is_short(self) -> bool:
        """Whether the traffic is kept ready, so that a further replay costs only its requests."""
        return sum(day.positions for day in self.traffic.days) <= SHORT_POSITIONS

    @cached_property
    def _ready(self) -> list[list[_Piece]]:
        days = enumerate(self.traffic.days)
        return [
            in_parallel(partial(_Piece, self.setting, n), list(day.pieces()), self.threads) for n, day in days
        ]

    def sample(self, draws: Sequence[Drawn]) -> Sample:
        def block(part: tuple[int, Drawn]) -> Block:
            number, drawn = part
            requests = requests_in(
                drawn.samples, 1.0, self.setting.scenarios[drawn.day], self.hosts.servers.radio
            )
            router = Router(requests, self.hosts.servers, self.hosts.server_of_vehicle[drawn.day], "sample")
            _, demand, position = requests.streams
            weight = drawn.samples["weight_s"].to_numpy()[position] * requests.work.tasks.per_s[demand]
            member = self.groups.of_streams(drawn.positions, requests)
            return Block(drawn, number, router, weight, member, requests.without_fog[demand, 0])

        return Sample(
            self.hosts,
            in_parallel(block, in_blocks(draws), self.threads),
        )

    def replay(self, purchase: Purchase, days: Sequence[int] | None = None) -> Totals:
        days = range(len(self.traffic.days)) if days is None else days
        for day in days:
            if (purchase.key, day) not in self._totals:
                self._totals[purchase.key, day] = self._replay_day(
                    self.hosts.equip(self.offers, purchase), day
                )
        totals = reduce(add, (self._totals[purchase.key, day] for day in days))
        if not totals.by_group[POOLED, 0]:
            span = self.traffic.days[0].span.name
            raise InputError(
                f"no client makes a request in {span}; check [windows], [region] and [[services]]"
            )
        return totals

    def _replay_day(self, equipped: Equipped, number: int) -> Totals:
        day = self.traffic.days[number]
        with self._progress.timing("replay"):
            if self.is_short:
                threads = self.threads if day.positions > FEW_POSITIONS else 1
                return reduce(
                    add, in_parallel(lambda piece: piece.replay(equipped), self._ready[number], threads)
                )
            equipped = (
                self.hosts.servers.for_long_traffic(equipped) if self.setting.is_long[number] else equipped
            )
            release_memory()
            advance = self._progress.bar("Replaying", day.span.start_s, day.span.end_s)

            def pieces() -> Iterator[tuple[int, Trajectories]]:
                for piece in day.pieces():
                    yield number, piece
                    advance(piece.window.end_s)

            return reduce(add, self._pool.map(partial(_replay_piece, self.setting, equipped), pieces()))


@dataclass(eq=False)
class Estimates:
    """Each group's share under a purchase, on either sample and in the replay, each worked out once.

    `days` are those of the samples.
    """

    evaluator: Evaluator
    plan: Sample
    trial: Sample
    days: Sequence[int] | None = None
    planned: dict[bytes, np.ndarray] = field(default_factory=dict)
    tried: dict[bytes, np.ndarray] = field(default_factory=dict)
    replayed: dict[bytes, np.ndarray] = field(default_factory=dict)
    purchases: dict[bytes, Purchase] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.trial is self.plan:
            self.tried = self.planned

    def _on(self, sample: Sample, known: dict[bytes, np.ndarray], purchase: Purchase) -> np.ndarray:
        if (key := purchase.key) not in known:
            known[key] = sample.shares(self.evaluator.offers, purchase, self.evaluator.threads)
            self.purchases[key] = purchase
        return known[key]

    def note(self, purchase: Purchase, planned: np.ndarray) -> None:
        """Of a purchase that a search has tried on the planning sample itself."""
        self.planned[purchase.key], self.purchases[purchase.key] = planned, purchase

    def on_plan(self, purchase: Purchase) -> np.ndarray:
        return self._on(self.plan, self.planned, purchase)

    def on_trial(self, purchase: Purchase) -> np.ndarray:
        return self._on(self.trial, self.tried, purchase)

    def in_replay(self, purchase: Purchase) -> np.ndarray:
        self.purchases[purchase.key] = purchase
        return self.replayed.setdefault(purchase.key, self.evaluator.replay(purchase, self.days).shares)

    def like(self, purchase: Purchase, replayed: Purchase) -> np.ndarray:
        """A replay's shares where that is cheap, and else by the trial's difference to another replay."""
        if purchase.key in self.replayed or self.replays_are_cheap:
            return self.in_replay(purchase)
        return np.clip(self.on_trial(purchase) + self.in_replay(replayed) - self.on_trial(replayed), 0, 1)

    @property
    def replay_work(self) -> float:
        return self.trial.requests[POOLED] + _REPLAY_CALL_WORK

    @property
    def replays_are_cheap(self) -> bool:
        return self.replay_work <= _CHEAP_REPLAY_WORK

    def doubt(self, shares: np.ndarray) -> np.ndarray:
        """About how far a replay may be from what the trial suggests."""
        return _MODEL_ERROR + self.trial.standard_error(shares) + 0.5 / np.sqrt(self.trial.requests.clip(1))
