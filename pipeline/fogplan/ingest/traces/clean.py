"""From fixes to samples: judging the tracks, removing what cannot be true, and interpolating."""

from dataclasses import dataclass, fields, replace
from math import ceil, inf
from typing import Self

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.ingest.traces.fixes import WAYPOINT_GAP_S, TraceFile
from fogplan.notes import Notes
from fogplan.window import Window

_LONGEST_LEG_S = 1800.0  # over a longer time, any two places in a city are within reach
_STANDING_M = 1.0


@dataclass(frozen=True)
class Outcome:
    """A leg runs from a fix to the next one with the same id."""

    fixes: int
    tracks: int
    gaps_s: np.ndarray  # of the legs that take time
    believable: int  # legs that are short and slow enough
    too_fast: int
    simultaneous: int  # legs between two places at one instant, however near
    mean_leg_m: float
    usual_speed: float  # m/s, of the legs that move

    @property
    def linked_share(self) -> float:
        return self.believable / max(self.fixes, 1)

    @property
    def too_fast_share(self) -> float:
        return self.too_fast / max(self.believable + self.too_fast, 1)

    @property
    def doubtful_share(self) -> float:
        doubtful = self.too_fast + self.simultaneous
        return doubtful / max(self.believable + doubtful, 1)


def judge(vehicle: np.ndarray, time_s: np.ndarray, x: np.ndarray, y: np.ndarray, max_speed: float) -> Outcome:
    """`vehicle` holds codes, and `x` and `y` metres. Fixes with no time or place play no part."""
    order = np.flatnonzero(np.isfinite(time_s + x + y))
    order = order[np.lexsort((time_s[order], vehicle[order]))]
    is_leg = np.diff(vehicle[order]) == 0
    seconds, metres = np.diff(time_s[order])[is_leg], np.hypot(np.diff(x[order]), np.diff(y[order]))[is_leg]
    resolution_s = 1 if (time_s[order] % 60).any() else 60
    too_fast = metres > max_speed * np.maximum(seconds, resolution_s)
    believable = ~too_fast & (seconds > 0) & (seconds <= _LONGEST_LEG_S)
    repeated = (seconds == 0) & (metres == 0)
    moving = (seconds > 0) & (metres > _STANDING_M * np.minimum(seconds, 1))
    return Outcome(
        fixes=len(order) - int(repeated.sum()),
        tracks=len(order) - len(seconds),
        gaps_s=seconds[seconds > 0],
        believable=int(believable.sum()),
        too_fast=int(too_fast.sum()),
        simultaneous=int(((seconds == 0) & ~repeated & ~too_fast).sum()),
        mean_leg_m=float(metres[believable].mean()) if believable.any() else np.inf,
        usual_speed=float(np.median(metres[moving] / seconds[moving])) if moving.any() else 0.0,
    )


MAX_WINDOW_SAMPLES = 40_000_000
_LONGEST_EXCURSION = 3  # fixes
_SAME_TIME_S = 1e-4


@dataclass
class Tracks:
    """Fixes or samples, in the run's frame and on the trace's clock. Names are held as codes."""

    time_s: np.ndarray
    vehicle: np.ndarray
    x: np.ndarray
    y: np.ndarray
    speed: np.ndarray
    type: np.ndarray
    vclass: np.ndarray
    line: np.ndarray
    parked: np.ndarray

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def keep(self, rows: np.ndarray) -> Self:
        """Like indexing, but in place: a window's arrays are large."""
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name)[rows])
        return self

    def during(self, window: Window) -> np.ndarray:
        return (self.time_s >= window.start_s) & (self.time_s < window.end_s)


@dataclass(frozen=True)
class Limits:
    max_gap_s: float
    max_speed: float  # m/s


def require_room(samples: int, window: Window) -> None:
    if samples > MAX_WINDOW_SAMPLES:
        raise InputError(
            f"Window {window.name} holds over {MAX_WINDOW_SAMPLES:,} samples. "
            "Choose a smaller [region], fewer windows.minutes or a longer traffic.step_s."
        )


def without_duplicates(tracks: Tracks, window: Window, notes: Notes, *, by_vehicle: bool) -> Tracks:
    """One fix for each vehicle and time, sorted by vehicle and then time, or the other way round."""
    if not len(tracks):
        return tracks
    key = np.rint((tracks.time_s - tracks.time_s.min()) * 1000).astype(np.int64)
    if by_vehicle:
        key += tracks.vehicle * (key.max() + 1)
    else:
        key = key * (int(tracks.vehicle.max()) + 1) + tracks.vehicle
    if (key[1:] > key[:-1]).all():
        return tracks
    order = np.argsort(key, kind="stable")
    key = key[order]
    again = np.append(False, key[1:] == key[:-1])
    if again.any():  # which of them stays must not depend on the order of the rows
        tied = order[among := again | np.roll(again, -1)]
        order[among] = tied[np.lexsort((tracks.type[tied], tracks.y[tied], tracks.x[tied], key[among]))]
        copy, before = tracks[order[again]], tracks[order[np.roll(again, -1)]]
        same, counted = (copy.x == before.x) & (copy.y == before.y), copy.during(window)
        notes.count("duplicate rows dropped", (counted & same).sum())
        notes.count("second positions at one instant dropped", (counted & ~same).sum())
        order = order[~again]
    return tracks.keep(order)


def _legs(tracks: Tracks, limits: Limits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each fix to the next: whether it follows within the gap, whether too far off, and the speed."""
    seconds = np.diff(tracks.time_s, append=np.inf)
    metres = np.hypot(np.diff(tracks.x, append=0), np.diff(tracks.y, append=0))
    follows = (np.diff(tracks.vehicle, append=-1) == 0) & (seconds <= limits.max_gap_s + _SAME_TIME_S)
    too_far = follows & (metres > limits.max_speed * np.maximum(seconds, 1))  # noise swamps shorter legs
    return follows, too_far, metres / np.where(follows, seconds, np.inf)


def without_jumps(tracks: Tracks, limits: Limits, window: Window, notes: Notes) -> Tracks:
    """Drop short runs of fixes that a vehicle cannot have reached. `tracks` is sorted by vehicle."""
    follows, too_far, _ = _legs(tracks, limits)
    last = np.flatnonzero(too_far | ~follows)  # of each run of fixes that agree with each other
    length = np.diff(last, prepend=-1)
    jumps_out, jumps_in = too_far[last], np.roll(too_far[last], 1)
    leaves_longer = jumps_in & (np.roll(length, 1) > length)
    joins_longer = jumps_out & (np.roll(length, -1) > length)
    there_and_back = jumps_in & jumps_out & (length <= np.minimum(np.roll(length, 1), np.roll(length, -1)))
    stray = np.repeat(
        (length <= _LONGEST_EXCURSION) & (there_and_back | leaves_longer | joins_longer), length
    )
    notes.count("fixes dropped as impossible jumps", (stray & tracks.during(window)).sum())
    return tracks.keep(~stray)


def resample(tracks: Tracks, step_s: float, limits: Limits, window: Window, notes: Notes) -> Tracks:
    """Positions at the multiples of `step_s` in the window, sorted by time. `tracks` is sorted by vehicle."""

    def next_step(time_s: np.ndarray | float) -> np.ndarray:
        return np.ceil((np.asarray(time_s) - _SAME_TIME_S) / step_s).astype(np.int64)

    follows, too_far, leg_speed = _legs(tracks, limits)
    linked, during = follows & ~too_far, tracks.during(window)
    first = next_step(tracks.time_s)
    on_step = first * step_s < tracks.time_s + _SAME_TIME_S
    # A simulator's fix stands for its whole step. A logger's says nothing of the seconds around it.
    lone = ~linked & ~np.roll(linked, 1) & ~(on_step & (limits.max_speed == np.inf))
    stop = np.where(linked, np.roll(first, -1), first + (on_step & ~lone))
    notes.count("impossible jumps not interpolated across", (too_far & during).sum())
    notes.count(
        "lone fixes dropped, with no other within max_gap_s",
        (lone & during).sum(),
    )

    first, stop = (
        np.clip(steps, next_step(window.start_s), next_step(window.end_s)) for steps in (first, stop)
    )
    count = stop - first
    require_room(count.sum(), window)
    fix = np.repeat(np.arange(len(tracks)), count)
    step = np.arange(len(fix)) + (first - (np.cumsum(count) - count))[fix]
    order = np.argsort(step, kind="stable")
    fix, time_s = fix[order], np.round(step[order] * step_s, 6)

    leg_speed = np.where(linked, leg_speed, np.roll(np.where(linked, leg_speed, 0), 1))
    at, after = tracks[fix], fix + linked[fix]
    share = (time_s - at.time_s) / np.where(linked[fix], tracks.time_s[after] - at.time_s, np.inf)
    speed = at.speed + share * (tracks.speed[after] - at.speed)
    return replace(
        at,
        time_s=time_s,
        x=at.x + share * (tracks.x[after] - at.x),
        y=at.y + share * (tracks.y[after] - at.y),
        speed=np.where(np.isnan(speed), leg_speed[fix], speed).astype(np.float32),
    )


GPS_MAX_GAP_S = 360.0  # bridges a logger that reports every five minutes, a little late at times
_GPS_STEPS_S = (1.0, 2.0, 5.0)


@dataclass(frozen=True)
class Pace:
    step_s: float
    limits: Limits
    exact: bool  # simulated, so that a jump is a teleport and no error
    ready_step_s: float | None  # at this step the fixes are samples as they stand


def find_pace(file: TraceFile, simulated: bool, fixes: pd.DataFrame) -> Pace:
    """`fixes` holds all those of some stretch of time."""
    settings = file.reading.settings
    if file.has_waypoints:
        return Pace(settings.step_s or 1.0, Limits(WAYPOINT_GAP_S, inf), exact=True, ready_step_s=None)
    time_ms = np.rint(fixes["time"] * 1000).astype(np.int64).sort_values()
    gaps_s = fixes["time"].loc[time_ms.index].groupby(fixes["vehicle"]).diff()
    usual_s = gaps_s[gaps_s > 0].median()
    if usual_s < 0.02 and not simulated and not file.reading.times.dated:
        raise InputError(
            f"{file.path}: a vehicle's times are {usual_s:.2g} apart, so they are not seconds. "
            "If they are a spreadsheet's day numbers, format them as date and time, and save again."
        )
    instants_ms = time_ms.unique()
    own_step_s = float(np.gcd.reduce(np.diff(instants_ms)) / 1000) or 1.0
    if not simulated or usual_s > 1.5 * own_step_s:
        step_s = max(step for step in _GPS_STEPS_S if step == 1 or step <= usual_s + 0.05)
        limits = Limits(settings.max_gap_s or GPS_MAX_GAP_S, settings.max_speed_kmh / 3.6)
        return Pace(settings.step_s or step_s, limits, exact=False, ready_step_s=None)
    aligned = instants_ms[0] % round(own_step_s * 1000) == 0
    ready = aligned and settings.max_gap_s is None and fixes["speed"].notna().any()
    limits = Limits(settings.max_gap_s or own_step_s, inf)
    return Pace(settings.step_s or own_step_s, limits, exact=True, ready_step_s=own_step_s if ready else None)


_ENOUGH_LEGS = 10
_CRAWL = 0.2  # m/s


def require_tracks(file: TraceFile, outcome: Outcome, limits: Limits) -> None:
    reading, section = file.reading, file.reading.section
    if outcome.tracks == outcome.fixes > 1:
        raise InputError(
            f"{file.path}: no id has two fixes, so there are no tracks. If this is a trace, "
            f"name the vehicle's column in {section}.columns.id."
        )
    if outcome.too_fast >= _ENOUGH_LEGS and outcome.too_fast_share > 0.2:
        problem = (
            f"{outcome.too_fast_share:.0%} of the moves from fix to fix are faster than "
            f"{reading.settings.max_speed_kmh:g} km/h. Check the id and the time in [{section}.columns], "
            f"and the units that {section}.frame and {section}.time_unit_s give."
        )
        if outcome.too_fast_share > 0.5:
            raise InputError(f"{file.path}: {problem}")
        reading.notes.warn(f"{file.path.name}: {problem}")
    if len(outcome.gaps_s):
        _require_close_fixes(file, outcome, limits)
    if len(outcome.gaps_s) >= _ENOUGH_LEGS and 0 < outcome.usual_speed < _CRAWL:
        reading.notes.warn(
            f"{file.path.name}: its vehicles move at {3.6 * outcome.usual_speed:.2g} km/h. "
            f"Check the units that {section}.frame and {section}.time_unit_s give."
        )


def _require_close_fixes(file: TraceFile, outcome: Outcome, limits: Limits) -> None:
    reading, usual_s = file.reading, float(np.median(outcome.gaps_s))
    if usual_s <= limits.max_gap_s:
        return
    reason = f"a vehicle's fixes are usually {usual_s:,.0f} s apart"
    if not reading.times.dated and usual_s % 100 == 0 and outcome.usual_speed < _CRAWL:
        guess = Guess(f"{reading.section}.time_unit_s", 0.001, "the times seem to be milliseconds", (1,))
        advice = f"If the times are milliseconds, set {guess}; else raise {reading.section}.max_gap_s."
    else:
        guess = Guess(f"{reading.section}.max_gap_s", 60 * ceil(1.5 * usual_s / 60), reason)
        advice = f"To join them by straight lines, set {guess}."
    if outcome.gaps_s.min() > limits.max_gap_s:
        message = f"{file.path}: {reason}, so all {outcome.fixes:,} are lone and would be dropped. {advice}"
        raise SettingNeeded(message, guess)
    reading.advice.append(guess)
    reading.notes.warn(f"{file.path.name}: {reason}, so many are dropped as lone. {advice}")
