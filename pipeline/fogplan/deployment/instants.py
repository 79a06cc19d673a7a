"""Drawing weighted instants that stand for the whole traffic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals
from scipy.spatial import KDTree

from fogplan.deployment.requirements import Groups, Positions
from fogplan.deployment.traffic import Day, Traffic, xy_of
from fogplan.instance.formulas import Tasks, airtimes_s
from fogplan.instance.instance import radio_weights
from fogplan.replay.routing import cell_keys
from fogplan.settings.model import ModelParameters
from fogplan.settings.scenario import Scenario

# A search fits its own sample too well unless that has many positions of clients for each site.
_POSITIONS_PER_SITE, _FEWEST_POSITIONS, _MOST_POSITIONS = 100, 20_000, 120_000
TRIAL_POSITIONS = 400_000
_FEWEST_INSTANTS, _MOST_INSTANTS = 24, 10_000
_GROUP_SHARE = 0.02  # of a sample's positions: what each small group is filled up to, as far as it has any
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly, and in step with no signal cycle
_TEXT = ["vehicle", "type", "vclass", "line"]


@dataclass(frozen=True, eq=False)
class Instants:
    """A client at `time_s[i]` stands for `weight_s[i]` seconds of driving."""

    time_s: np.ndarray
    weight_s: np.ndarray


class Drawn(NamedTuple):
    """Some instants of one day.

    `samples` has trajectories' columns, where `time_s` is the instant's number.
    """

    day: int
    step_s: float
    samples: pd.DataFrame  # and `clock_s`, `place`, and the `weight_s` that a position stands for

    @property
    def positions(self) -> Positions:
        samples = self.samples
        return Positions(xy_of(samples), samples["place"].to_numpy(), samples["clock_s"].to_numpy(), self.day)

    def only(self, rows: np.ndarray) -> "Drawn":
        kept = self.samples[rows]
        return self._replace(samples=kept.assign(time_s=pd.factorize(kept["time_s"])[0].astype(float)))


def instants_for(positions: float, clients: pd.Series) -> int:
    """How many instants show about so many positions of clients, whatever the length of the span."""
    return int(np.clip(math.ceil(positions / clients.mean()), _FEWEST_INSTANTS, _MOST_INSTANTS))


def draw_instants(clients: pd.Series, step_s: float, count: int, rng: np.random.Generator) -> Instants:
    """`clients` is their number at each step that has any, by time.

    The steps are cut into `count` equal strata, and one of each is drawn in proportion to its clients. So
    every time of day has its true weight, and no signal cycle or timetable can fall in step with the sample.
    """
    number, count = clients.to_numpy(), min(count, len(clients))
    running = np.concatenate([[0], np.cumsum(number)])
    limits = running[np.arange(count + 1) * len(number) // count]
    step = np.searchsorted(running, rng.integers(limits[:-1], limits[1:]), side="right") - 1
    return Instants(clients.index.to_numpy()[step], step_s * np.diff(limits) / number[step])


def _as_category(text: pd.Series) -> pd.Categorical:
    values = text.astype("category").array
    return values.rename_categories(values.categories.astype("str"))


def _joined(day: int, step_s: float, pieces: Sequence[pd.DataFrame]) -> Drawn:
    texts = {
        name: union_categoricals([_as_category(piece[name]) for piece in pieces]).remove_unused_categories()
        for name in _TEXT
    }
    samples = pd.concat([piece.drop(columns=["edge", *_TEXT]) for piece in pieces], ignore_index=True)
    instant = pd.factorize(samples["time_s"])[0].astype(float)
    return Drawn(day, step_s, samples.assign(**texts, clock_s=samples["time_s"], time_s=instant))


def _whole_instants(traffic: Traffic, number: int, draws: Sequence[Instants]) -> list[Drawn]:
    """The sample of each draw, in one pass over a day."""
    pieces: list[list[pd.DataFrame]] = [[] for _ in draws]
    for window in traffic.days[number]:
        time_s = window.samples["time_s"].to_numpy()
        for instants, found in zip(draws, pieces, strict=True):
            first, end = (np.searchsorted(time_s, instants.time_s, side) for side in ("left", "right"))
            rows = np.arange((end - first).sum()) + np.repeat(end - np.cumsum(end - first), end - first)
            kept = window.samples.iloc[rows]
            found.append(
                kept.assign(weight_s=instants.weight_s.repeat(end - first), place=traffic.places.of(kept))
            )
    return [_joined(number, traffic.days[number].step_s, found) for found in pieces]


def _may_be_crowded(drawn: Sequence[Drawn], scenario: Scenario) -> bool:
    """Whether the clients in a square as wide as the range often ask more than a middling node can give."""
    model, link = ModelParameters.of(scenario.workload, scenario.cloud), scenario.link_types[0]
    urgent = [each for each in scenario.services if each.deadline_ms < 2 * model.cloud_wan_ms + 50]
    if not urgent:
        return True
    per_s, mi, size, reply = np.array(
        [(e.share * e.per_s, e.task_mi, e.task_bytes, e.reply_bytes) for e in urgent]
    ).T
    tasks, mbps = (
        Tasks(per_s, mi, 8e-6 * size, mi, 8e-6 * reply),
        np.median([rate for rate, _ in link.budget]),
    )
    air_s = radio_weights([link], model) * np.add(*airtimes_s(tasks, mbps, np.array([link.is_csma])))
    booked = max(per_s @ air_s, per_s @ mi / max(node.mips for node in scenario.node_types))
    samples = drawn[0].samples
    together = samples.groupby(["time_s", cell_keys(xy_of(samples), link.range_m)])["x"].transform("size")
    return together.quantile(0.9) * booked * scenario.fleet.client_weight > model.max_utilisation


def _rates(groups: Groups, positions: Positions, group_rate: np.ndarray) -> np.ndarray:
    """The share of the steps at which each position is wanted for its smallest group."""
    member = groups.at(positions)
    return np.maximum.reduceat(group_rate[member.indices], member.indptr[:-1])


def _with_fleet_in_range(window: pd.DataFrame, taken: np.ndarray, day: Day, range_m: float) -> np.ndarray:
    """A bus on the next street serves a group too."""
    fleet = np.flatnonzero(window["vehicle"].isin(day.counts.fleet["vehicle"]))
    points = np.column_stack([xy_of(window), window["time_s"] / day.step_s * 2 * range_m])
    kept = taken.copy()
    kept[fleet] |= np.isfinite(KDTree(points[taken]).query(points[fleet], distance_upper_bound=range_m)[0])
    return kept


def _with_small_groups(
    traffic: Traffic, groups: Groups, samples: list[list[Drawn]], scenario: Scenario
) -> list[list[Drawn]]:
    """Positions of small groups come from further instants, and in the whole ones are only load.

    Where nodes may fill, the further instants are whole too, so there are fewer of them.
    """
    total = sum(day.positions for day in traffic.days)
    seen = sum(groups.at(each.positions).T @ (each.samples["weight_s"] / each.step_s) for each in samples[-1])
    sizes = [sum(len(each.samples) for each in drawn) for drawn in samples]
    is_crowded, rates = _may_be_crowded(samples[-1], scenario), []
    for size in sizes:
        wanted = size * min(_GROUP_SHARE, 1 / len(groups))
        rate = np.minimum(wanted / np.maximum(seen, 1), min(1.0, 2 * size / total) if is_crowded else 1.0)
        rates.append(np.where(rate > 1.2 * size / total, np.where(seen > 0, rate, 1.0), 0.0))
    if not np.any(rates):
        return samples
    filled: list[list[Drawn]] = [[] for _ in samples]
    range_m = max(link.range_m for link in scenario.link_types)
    for number, day in enumerate(traffic.days):
        pieces: list[list[pd.DataFrame]] = [[] for _ in samples]
        for window in (each.samples for each in day if len(each.samples)):
            window = window.assign(place=traffic.places.of(window), clock_s=window["time_s"])
            member = groups.at(Drawn(number, day.step_s, window).positions)
            step = np.rint(window["time_s"].to_numpy() / day.step_s)
            for shift, (rate, found) in enumerate(zip(rates, pieces, strict=True)):
                own = np.maximum.reduceat(rate[member.indices], member.indptr[:-1])
                taken = (step * _GOLDEN + shift / 2) % 1 < own
                kept = (
                    np.isin(step, step[taken])
                    if is_crowded
                    else _with_fleet_in_range(window, taken, day, range_m)
                )
                found.append(window[kept].assign(weight_s=(day.step_s * taken / own.clip(1e-12))[kept]))
        for drawn, rate, found, result in zip(samples, rates, pieces, filled, strict=True):
            whole = drawn[number]
            weight_s = whole.samples["weight_s"].where(_rates(groups, whole.positions, rate) == 0, 0.0)
            result += [
                whole._replace(samples=whole.samples.assign(weight_s=weight_s)),
                _joined(number, day.step_s, found),
            ]
    return [[each for each in result if len(each.samples)] for result in filled]


def _share_of(count: int, day: Day, traffic: Traffic) -> int:
    steps = sum(len(each.counts.clients) for each in traffic.days)
    return max(math.ceil(count * len(day.counts.clients) / steps), min(count, _FEWEST_INSTANTS // 2))


def draw_samples(traffic: Traffic, groups: Groups, scenario: Scenario, sites: int) -> list[list[Drawn]]:
    """One to plan on, and a larger one to try purchases on. A sample of every step serves for both."""
    clients = pd.concat([day.counts.clients for day in traffic.days])
    positions = np.clip(_POSITIONS_PER_SITE * sites, _FEWEST_POSITIONS, _MOST_POSITIONS)
    counts = [
        scenario.deploy.instants or instants_for(positions, clients),
        instants_for(TRIAL_POSITIONS, clients),
    ]
    counts = counts[:1] if counts[0] >= len(clients) else counts
    by_day = []
    for number, day in enumerate(traffic.days):
        draws = [
            draw_instants(
                day.counts.clients,
                day.step_s,
                _share_of(count, day, traffic),
                np.random.default_rng([scenario.seed, number, is_trial]),
            )
            for is_trial, count in enumerate(counts)
        ]
        by_day.append(_whole_instants(traffic, number, draws))
    samples = [list(each) for each in zip(*by_day, strict=True)]
    return _with_small_groups(traffic, groups, samples, scenario) if len(groups) > 1 else samples
