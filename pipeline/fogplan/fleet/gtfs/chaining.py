"""Which trips form a line, which of them one vehicle drives in turn, and under which line it is counted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely

from fogplan.fleet.lines import joint_name

LONGEST_LAYOVER_S = 1800.0  # a vehicle with a longer break goes to its depot
SAME_TERMINUS_M = 400.0  # arrival and departure are often at different stops
MOST_TRIPS = 5000  # of one line in a day; chaining takes memory by the square of it
_MOST_SHARED_RUNS = 2500  # more are chained line by line, for the same reason
_EMPTY_SPEED = 5.0  # m/s as the crow flies, from one terminus to another
_FASTEST_EMPTY_SPEED = 25.0  # where a block says that it is done
_EMPTY_RUN_WEIGHT = 10  # a second of driving empty against a second of waiting
_OTHER_LINE_S = 86_400.0  # like waiting so long: a vehicle changes its main line only to save a vehicle
_MOST_CLASHES = 0.2  # the share of a block's trips; with more, its id cannot mean one vehicle
_OWN_SHARE = 2 / 3  # of a line's driving time; if its own vehicles do less, it is bought with another

Columns = Mapping[str, np.ndarray]


def _components(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A number for each of `count` things, shared by those that the pairs connect."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and most runs have no feed

    pairs = coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return csgraph.connected_components(pairs.tocsr(), directed=False)[1]


def number_lines(trips: pd.DataFrame, calls: pd.DataFrame, stops_xy: np.ndarray) -> np.ndarray:
    """Each trip's line, as a number. Routes of one name, mode and agency are one line if they meet."""
    route = pd.factorize(trips["route"])[0]
    name = trips.groupby(["line", "mode", "agency"]).ngroup()
    has_namesake = pd.Series(route, trips.index).groupby(name).transform("nunique") > 1
    routes = pd.DataFrame({"name": name, "route": route})[has_namesake]
    served = calls[["trip", "stop"]].join(routes, on="trip", how="inner")
    pairs = [np.empty((2, 0), int)]
    for _, own in served.drop_duplicates(["route", "stop"]).groupby("name"):
        own = own[~np.isnan(stops_xy[own["stop"], 0])]
        points = shapely.points(stops_xy[own["stop"]])
        pairs.append(
            own["route"].to_numpy()[shapely.STRtree(points).query(points, "dwithin", SAME_TERMINUS_M)]
        )
    return _components(route.max() + 1, *np.hstack(pairs))[route]


def name_lines(trips: pd.DataFrame, number: pd.Series) -> pd.Series:
    """Bus 1 and tram 1 are two lines, and so are the lines 1 of two agencies or of two towns."""
    lines = trips.sort_values("route").groupby(number).first()
    name = lines["line"]
    for column in ("mode", "agency", "title", "route"):
        is_shared = (lines[column].groupby(name).transform("nunique") > 1) & (lines[column] != "")
        name = name.mask(is_shared, name + " (" + lines[column] + ")")
    return number.map(name)


def pools_of(line: np.ndarray, block: np.ndarray) -> np.ndarray:
    """A number for each trip, shared by all lines that blocks connect."""
    line, in_block = pd.factorize(line)[0], block != ""
    lines = line.max(initial=0) + 1
    return _components(lines + len(line), line[in_block], lines + pd.factorize(block[in_block])[0])[line]


def _in_blocks(trips: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trips' order by block, and for each but the first the wait before it and whether it can follow.

    The wait is NaN before the first trip of a block.
    """
    order = np.argsort(pd.factorize(trips["block"])[0], kind="stable")
    earlier, later, block = order[:-1], order[1:], trips["block"]
    same = (block[later] == block[earlier]) & (block[later] != "")
    wait_s = np.where(same, trips["start_s"][later] - trips["end_s"][earlier], np.nan)
    apart_m = np.abs(trips["origin"][later] - trips["destination"][earlier])
    return order, wait_s, wait_s >= np.maximum(apart_m - SAME_TERMINUS_M, 0) / _FASTEST_EMPTY_SPEED


def _believable_blocks(trips: Columns) -> np.ndarray:
    """Each trip's block, or "" if no one vehicle could drive it: some feeds give all trips the same id."""
    order, wait_s, can_follow = _in_blocks(trips)
    clashes = pd.Series(np.append(False, ~np.isnan(wait_s) & ~can_follow), order).sort_index()
    return np.where(clashes.groupby(trips["block"]).transform("mean") > _MOST_CLASHES, "", trips["block"])


def _runs(trips: Columns) -> np.ndarray:
    """A number for each trip, shared by those of a block that follow each other closely."""
    order, wait_s, can_follow = _in_blocks(trips)
    run = np.empty(len(order), int)
    run[order] = np.append(0, np.cumsum(~(can_follow & (wait_s <= LONGEST_LAYOVER_S))))
    return pd.factorize(run)[0]


def _main_line(trips: Columns | pd.DataFrame, owner: np.ndarray) -> np.ndarray:
    """For each trip, the line on which its owner, a run or a vehicle, drives longest."""
    driven_s = pd.Series(np.asarray(trips["end_s"] - trips["start_s"]))
    by_line = driven_s.groupby([owner, np.asarray(trips["line"])]).sum()
    longest = by_line.sort_values(ascending=False, kind="stable").index.to_frame().drop_duplicates(0)
    return longest.set_index(0)[1].loc[owner].to_numpy()


def _share_a_line(trips: Columns, run: np.ndarray, first: np.ndarray) -> np.ndarray:
    """[run, run]: whether some line is in the blocks of both."""
    block = np.where(trips["block"] == "", run, len(first) + pd.factorize(trips["block"])[0])
    line = pd.factorize(trips["line"])[0]
    serves = np.zeros((block.max() + 1, line.max() + 1), np.float32)
    serves[block, line] = 1
    return serves[block[first]] @ serves[block[first]].T > 0


def chain_trips(trips: Columns) -> np.ndarray:
    """The vehicle of each trip, counted from 0, using as few vehicles as can drive them all.

    `trips` has rising `start_s`, and `end_s`, `line`, `block`, and as x + iy `origin` and `destination`.
    Giving each run of trips a successor saves one vehicle, so the fewest vehicles are a largest matching.
    """
    run = _runs(trips)
    first = np.unique(run, return_index=True)[1]
    last = len(run) - 1 - np.unique(run[::-1], return_index=True)[1]
    wait_s = trips["start_s"][first] - trips["end_s"][last, None]  # [earlier, later]
    apart_m = np.abs(trips["origin"][first] - trips["destination"][last, None])
    empty_s = np.where(apart_m > SAME_TERMINUS_M, apart_m / _EMPTY_SPEED, 0)
    block = pd.factorize(trips["block"][first])[0]
    same_block = (block == block[:, None]) & (trips["block"][first] != "")
    can_follow = np.triu(wait_s >= np.where(same_block, 0, empty_s), 1)
    cost = wait_s + _EMPTY_RUN_WEIGHT * empty_s
    if (trips["line"] != trips["line"][0]).any():
        can_follow &= _share_a_line(trips, run, first)
        main = pd.factorize(_main_line(trips, run)[first])[0]
        cost += _OTHER_LINE_S * (main != main[:, None])
    cost[same_block | ~can_follow] = 0
    cost[~can_follow] = cost.max() * len(first) + 1

    from scipy.optimize import linear_sum_assignment  # slow to import, and most runs have no feed

    vehicle = np.arange(len(first))
    for earlier, later in zip(*linear_sum_assignment(cost), strict=True):
        if can_follow[earlier, later]:
            vehicle[later] = vehicle[earlier]
    return pd.factorize(vehicle)[0][run]


def assign_vehicles(departures: pd.DataFrame) -> np.ndarray:
    """The vehicle of each of one day's departures, as a number. Only blocks take it from line to line."""
    vehicle = np.zeros(len(departures), int)
    if departures.empty:
        return vehicle
    names = ("start_s", "end_s", "origin", "destination", "line", "block")
    trips = {name: departures[name].to_numpy() for name in names}
    trips["block"] = _believable_blocks(trips)
    pool, run = pools_of(trips["line"], trips["block"]), _runs(trips)
    is_large = pd.Series(run).groupby(pool).transform("nunique").to_numpy() > _MOST_SHARED_RUNS
    part = np.where(is_large, _main_line(trips, run), "")
    for rows in departures.groupby([pool, part]).indices.values():
        vehicle[rows] = (
            vehicle.max() + 1 + chain_trips({name: column[rows] for name, column in trips.items()})
        )
    return vehicle


def home_lines(departures: pd.DataFrame, vehicle: np.ndarray) -> np.ndarray:
    """For each departure, the line under which its vehicle is counted: the one that it drives longest.

    A line that is largely driven by another's vehicles cannot be equipped alone, so the two are joined.
    """
    trips = departures[["start_s", "end_s", "line"]].reset_index(drop=True)
    driven_s, home = trips["end_s"] - trips["start_s"] + 1, pd.Series(_main_line(trips, vehicle))
    by_pair = driven_s.groupby([trips["line"].to_numpy(), home.to_numpy()]).sum()
    line, driver = (by_pair.index.get_level_values(level).to_numpy(object, copy=True) for level in (0, 1))
    members = {name: [name] for name in line}
    while True:
        shares = by_pair.groupby([line, driver]).sum()
        shares /= shares.groupby(level=0).transform("sum")
        foreign = shares[shares.index.get_level_values(0) != shares.index.get_level_values(1)]
        lent = foreign.groupby(level=0).sum()
        if not (lent > 1 - _OWN_SHARE).any():
            return home.map({name: joint_name(own) for own in members.values() for name in own}).to_numpy()
        joining = lent.idxmax()
        joined = foreign[joining].idxmax()
        members[joined] += members.pop(joining)
        line[line == joining], driver[driver == joining] = joined, joined


def leaves_s(trips: pd.DataFrame) -> pd.Series:
    """When each trip's `vehicle` leaves its last stop. It waits for a next trip that is near and soon."""
    following = trips.groupby("vehicle")[["start_s", "origin"]].shift(-1)
    waits = (following["start_s"] - trips["end_s"] <= LONGEST_LAYOVER_S) & (
        np.abs(following["origin"] - trips["destination"]) <= SAME_TERMINUS_M
    )
    return following["start_s"].where(waits, trips["end_s"])
