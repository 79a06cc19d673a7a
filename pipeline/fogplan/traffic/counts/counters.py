"""Tying each counter to its street, and setting what it counted beside what was simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.columns import plain_name
from fogplan.ingest.network import Network
from fogplan.notes import Notes
from fogplan.settings.generate import WEEKDAY, GenerateSettings
from fogplan.traffic.counts.columns import BOTH
from fogplan.traffic.counts.table import read_counts
from fogplan.traffic.streets import Streets, read_streets
from fogplan.traffic.sumo_config import SumoConfig
from fogplan.window import Window
from fogplan.wording import counted, series

GOOD_GEH = 5.0
_MINUTES = 1440
_REACH_M = 40.0
_MOST_DEGREES = 80.0  # a "northbound" road may run nearly east here
_M_PER_DEGREE = 0.3  # how a wrong heading weighs against distance
_OTHER_NAME_M, _SIDE_STREET_M = 25.0, 4.0
_CARRIAGEWAYS_M, _PAIR_M = 50.0, 30.0
_MARGIN_M = 200.0  # around a region; the simulated cut is a little wider
_MOST_PER_LANE_H = 2600.0
_LONGEST_EVEN_MIN = 180  # the vehicles of a longer period are spread over it as the day's traffic is
_MOST_NAMED = 20


@dataclass(frozen=True, eq=False)
class Counters:
    """
    Attributes
    ----------
    edges
        Each counter's edge, or the two of both directions.
    per_hour
        [counter, minute of the day]: the flow of vehicles.
    is_counted
        The same shape: false where the flow is estimated from other hours.
    """

    names: list[str]
    edges: list[tuple[str, ...]]
    per_hour: np.ndarray
    is_counted: np.ndarray

    def flows(self, start_s: float, end_s: float) -> np.ndarray:
        """Each counter's mean vehicles an hour."""
        return self.per_hour[:, _minutes(start_s, end_s)].mean(axis=1, dtype=float)

    def counted_share(self, windows: Sequence[Window]) -> np.ndarray:
        minutes = np.concatenate([_minutes(each.start_s, each.end_s) for each in windows])
        return self.is_counted[:, minutes].mean(axis=1)

    def warn_if_not_counted(self, windows: Sequence[Window], notes: Notes) -> None:
        if uncounted := int((self.counted_share(windows) < 0.5).sum()):
            notes.warn(
                f"{uncounted} of {len(self.names)} counters did not count during most of [windows]; "
                "their flows are estimated from the hours that they did count"
            )

    def start_s(self, usual_s: float, length_s: float) -> float:
        """The start nearest to `usual_s` of a window that most counters have counted."""
        starts_s = sorted(np.arange(0, _MINUTES, 5) * 60.0, key=lambda start_s: abs(start_s - usual_s))
        shares = np.array([self.is_counted[:, _minutes(each, each + length_s)].mean() for each in starts_s])
        return float(starts_s[np.argmax(shares >= 0.9 * shares.max())])


def _minutes(start_s: float, end_s: float) -> np.ndarray:
    first = round(start_s / 60)
    return np.arange(first, max(round(end_s / 60), first + 1)) % _MINUTES


def _apart_degrees(one: np.ndarray, other: float) -> np.ndarray:
    return np.abs((one - other + 180) % 360 - 180)


class _Matcher:
    def __init__(self, streets: Streets, network: Network) -> None:
        self._streets, self.opposite, self._is_main = streets, streets.opposite(), streets.is_main_road
        self.lines = network.location.shape_to_run(streets.line)
        self._tree = shapely.STRtree(self.lines)

    def _near(self, point: shapely.Point, reach_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The streets' rows, their distances, and their bearings where they are nearest."""
        rows = np.sort(self._tree.query(point, "dwithin", reach_m))
        along_m = shapely.line_locate_point(self.lines[rows], point)
        before, after = (
            shapely.get_coordinates(shapely.line_interpolate_point(self.lines[rows], at_m))
            for at_m in (np.maximum(along_m - 5, 0), along_m + 5)
        )
        return rows, shapely.distance(self.lines[rows], point), np.degrees(np.arctan2(*(after - before).T))

    def nearest(self, point: shapely.Point, bearing: float, street: str) -> int:
        """The row of the likeliest street, or -1. A counter is rather on a main road than beside it."""
        rows, miss_m, bearings = self._near(point, _REACH_M)
        if not np.isnan(bearing):
            apart = _apart_degrees(bearings, bearing)
            miss_m = np.where(apart <= _MOST_DEGREES, miss_m + _M_PER_DEGREE * apart, np.inf)
        is_named = np.array(
            [plain_name(name) == plain_name(street) != "" for name in self._streets.name[rows]], bool
        )
        miss_m = miss_m + _OTHER_NAME_M * ~is_named + _SIDE_STREET_M * ~self._is_main[rows]
        return int(rows[miss_m.argmin()]) if np.isfinite(miss_m).any() else -1

    def other_way(self, row: int, point: shapely.Point) -> int:
        """The street's other direction, which may be a carriageway of its own. -1 for a one-way street."""
        if self.opposite[row] >= 0:
            return int(self.opposite[row])
        rows, distance_m, bearings = self._near(point, _REACH_M + _CARRIAGEWAYS_M)
        name, road_class = self._streets.name, self._streets.road_class
        fits = (_apart_degrees(bearings, bearings[rows == row][0]) > 150) & (self.opposite[rows] < 0)
        fits &= (name[rows] == name[row]) & (road_class[rows] == road_class[row])
        fits &= distance_m <= distance_m[rows == row][0] + _CARRIAGEWAYS_M
        return int(rows[fits][distance_m[fits].argmin()]) if fits.any() else -1


def _match(places: pd.DataFrame, streets: Streets, network: Network) -> list[tuple[int, ...]]:
    """The rows of each counter's streets: none, one, or both directions."""
    matcher, row_of = _Matcher(streets, network), {edge: row for row, edge in enumerate(streets.edge)}
    points, ways = shapely.points(places[["x", "y"]].to_numpy(float)), places["way"].to_numpy()
    is_placed, has_bearing = places["x"].notna().to_numpy(), places["bearing"].notna().to_numpy()
    own = [
        matcher.nearest(point, each.bearing, each.street) if placed else row_of.get(each.edge, -1)
        for point, placed, each in zip(points, is_placed, places.itertuples(), strict=True)
    ]
    on_street = pd.Series(own).groupby(own).indices if own else {}
    found: list[tuple[int, ...]] = []
    for at, row in enumerate(own):
        if row < 0 or has_bearing[at] or not (is_placed[at] or ways[at] == BOTH):
            found.append((row,) if row >= 0 else ())
            continue
        other = matcher.other_way(row, points[at]) if is_placed[at] else int(matcher.opposite[row])

        def beside(street: int, at: int = at) -> list[int]:
            near = [
                each for each in on_street.get(street, ()) if not has_bearing[each] and ways[each] != BOTH
            ]
            return [each for each in near if shapely.distance(points[each], points[at]) <= _PAIR_M]

        if ways[at] == BOTH:
            is_both = True
        elif ways[at]:  # "inbound" and "outbound" at one point: which is which, the table does not tell
            is_both = any(ways[each] != ways[at] for each in beside(row))
        else:  # a cross-section, unless the other side of the street has a counter of its own
            is_both = not beside(other)
        found.append(tuple(sorted((row, other))) if is_both and other >= 0 else (row,))
    return found


def _flows(counts: pd.DataFrame, size: int, profile: Sequence[float] | None) -> tuple[np.ndarray, np.ndarray]:
    """`per_hour` and `is_counted`. The day's shape is the user's, the counters' own, or an assumed one."""

    def spread(rows: pd.DataFrame, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, times = np.zeros((2, size, _MINUTES), np.float32)
        for (begin_s, end_s), period in rows.groupby(["begin_s", "end_s"]):
            minutes = _minutes(begin_s, end_s)[:_MINUTES]
            weight = shape[minutes] if len(minutes) > _LONGEST_EVEN_MIN else np.ones(len(minutes))
            flow = period.groupby("number")["vehicles"].mean() * 3600 / (end_s - begin_s)
            cells = np.ix_(flow.index, minutes)
            total[cells] += np.outer(flow, weight / weight.mean())
            times[cells] += 1
        return total / np.maximum(times, 1), times > 0

    is_short = counts["end_s"] - counts["begin_s"] <= 60 * _LONGEST_EVEN_MIN
    shape = np.repeat(np.maximum(profile or WEEKDAY, 1e-6), 60)
    flows, known = spread(counts[is_short], shape)
    if not profile and flows[all_day := known.all(axis=1)].any():
        shape = np.maximum(flows[all_day].sum(axis=0), 1e-6)
    long_flows, long_known = spread(counts[~is_short], shape)
    flows, known = np.where(known, flows, long_flows), known | long_known
    level = flows.sum(axis=1) / (known * shape).sum(axis=1)
    return np.where(known, flows, np.outer(level, shape)).astype(np.float32), known


def _leave_out(names: Sequence[str], why: str, notes: Notes) -> None:
    if names:
        more = [f"{len(names) - _MOST_NAMED:,} more"] * (len(names) > _MOST_NAMED)
        listed = series([name[:60] for name in names[:_MOST_NAMED]] + more)
        notes.warn(f"{counted(len(names), 'counter is', 'counters are')} left out, {why}: {listed}")
        notes.count("counters left out", len(names))


def _names(places: pd.DataFrame) -> pd.Series:
    """The directions of one counter are told apart."""
    way = places["way"].mask(places["bearing"].notna(), places["bearing"].map("{:g}°".format))
    is_shared = places["counter"].duplicated(keep=False) & (way != "")
    return places["counter"].mask(is_shared, places["counter"] + " (" + way.astype(str) + ")")


def _on_streets(
    places: pd.DataFrame, streets: Streets, network: Network, region: shapely.Geometry | None, notes: Notes
) -> pd.DataFrame:
    """The counters that are on a street of the region, with its `rows`."""
    places = places.assign(rows=_match(places, streets, network))
    is_matched, x, y = places["rows"].map(bool), places["x"], places["y"]
    is_off_map = x.notna() & ~shapely.intersects_xy(network.extent.buffer(_REACH_M), x, y) & ~is_matched
    _leave_out(places["name"][is_off_map].tolist(), "off the map", notes)
    no_road = f"on no road for cars (a known edge, or one within {_REACH_M:g} m that runs their way)"
    _leave_out(places["name"][~is_matched & ~is_off_map].tolist(), no_road, notes)
    is_guessed = is_matched & x.notna() & places["bearing"].isna() & (places["way"] != BOTH)
    for edges, taken in ((1, "the direction of the nearest lane"), (2, "both directions")):
        notes.count(
            f"counters without a bearing taken to count {taken}",
            (is_guessed & (places["rows"].map(len) == edges)).sum(),
        )
    if region is None:
        return places[is_matched]
    within = streets.share_within(network.location.shape_to_sumo(region.buffer(_MARGIN_M))) > 0
    is_inside = places["rows"].map(lambda rows: within[list(rows)].all())
    notes.count("counters outside the region", (is_matched & ~is_inside).sum())
    return places[is_matched & is_inside]


def _cross_sections(places: pd.DataFrame) -> list[list[int]]:
    """Each counter alone, except the unknown directions of one street, which add up."""
    sections: dict[object, list[int]] = {}
    for at, (rows, way) in enumerate(zip(places["rows"], places["way"], strict=True)):
        sections.setdefault(rows if len(rows) == 2 and way not in ("", BOTH) else at, []).append(at)
    return list(sections.values())


def read_counters(
    settings: GenerateSettings,
    config: SumoConfig,
    network: Network,
    region: shapely.Geometry | None,
    notes: Notes,
) -> Counters:
    """Every counter that cannot be used is named in a warning."""
    counts, streets = (
        read_counts(settings.counts, network, settings.counts_frame, notes),
        read_streets(config),
    )
    if settings.cars or settings.method == "jtrrouter":
        notes.warn(
            "beside counts, traffic.generate.cars and method are not used; traffic.scale changes the traffic"
        )
    by_counter = counts.groupby(["counter", "edge", "x", "y", "way", "bearing"], dropna=False, sort=False)
    counts = counts.assign(number=by_counter.ngroup())
    places = counts.drop_duplicates("number").sort_values("number", ignore_index=True)
    places = _on_streets(places.assign(name=_names(places)), streets, network, region, notes)
    counts = counts[counts["number"].isin(places.index)]
    counts = counts.assign(number=places.index.get_indexer(counts["number"]))
    flows, known = _flows(counts, len(places), settings.profile)

    names, edges, kept, too_many, silent = [], [], [], [], []
    for members in _cross_sections(places):
        first, own = members[0], places.iloc[members]
        name, rows = own["name"].iloc[0], list(own["rows"].iloc[0])
        if len(members) > 1:
            name = " + ".join(own["counter"].unique())
            flows[first] = flows[members].mean(axis=0) * own["way"].nunique()
        hourly = flows[first].reshape(24, 60).mean(axis=1)[known[first].reshape(24, 60).any(axis=1)]
        if hourly.max() > _MOST_PER_LANE_H * streets.lanes[rows].sum():
            too_many.append(name)
        elif known[first].all() and not flows[first].any():
            silent.append(name)
        else:
            names.append(name)
            edges.append(tuple(sorted(streets.edge[rows], key=lambda edge: (edge.startswith("-"), edge))))
            kept.append(first)
    _leave_out(
        too_many, f"with over {_MOST_PER_LANE_H:,.0f} vehicles an hour for each lane of the map", notes
    )
    _leave_out(silent, "with no vehicle all day", notes)
    if not names:
        raise InputError(
            f"{settings.counts[0]}: no counter can be used on the streets to plan. Check the table's places "
            "and periods against the map and [region]."
        )
    notes.count("counters that share their street with another", len(edges) - len(set(edges)))
    notes.count("counters tied to a street", len(names))
    return Counters(names, edges, flows[kept], known[kept])


def geh(simulated_per_h: np.ndarray, counted_per_h: np.ndarray) -> np.ndarray:
    """The traffic engineer's measure of a miss, which weighs it against the size of the flow."""
    both = np.maximum(simulated_per_h + counted_per_h, 1e-9)
    return np.sqrt(2 * (simulated_per_h - counted_per_h) ** 2 / both)


def compare(counters: Counters, windows: Sequence[Window], passed: Mapping[str, int]) -> pd.DataFrame:
    """The run's `counts.csv`. `passed` has the vehicles that SUMO saw on each edge during the windows."""
    hours = sum(window.duration_s for window in windows) / 3600
    expected = sum(counters.flows(each.start_s, each.end_s) * each.duration_s / 3600 for each in windows)
    simulated = np.array([sum(passed.get(edge, 0) for edge in edges) for edges in counters.edges])
    return pd.DataFrame(
        {
            "counter": counters.names,
            "edge": [" ".join(edges) for edges in counters.edges],
            "counted": np.round(expected, 1),
            "simulated": simulated,
            "geh": geh(simulated / hours, np.asarray(expected) / hours).round(2),
            "time_counted": counters.counted_share(windows).round(2),
        }
    )
