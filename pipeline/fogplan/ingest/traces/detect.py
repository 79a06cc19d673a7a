"""Which column of a trace holds what, and why. One choice holds for all files that share a header."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fogplan.ingest.columns import (
    PLACE_NAMES,
    Position,
    Vocabulary,
    column_named,
    find_columns,
    find_positions,
    list_columns,
    named_columns,
    names_degrees,
    plain_name,
    require_columns,
)
from fogplan.ingest.guesses import Guess
from fogplan.ingest.tables import WrongKind
from fogplan.ingest.traces.candidates import FILE_NAME, TRACE_NAMES, Prior, Sample, Trial, time_unit_s
from fogplan.ingest.traces.fixes import Axes, FeedLines, Reading, TraceFile

_MOST_POSITIONS = 3
_EXTRAS = ("speed", "type", "vclass", "line")
# SUMO names the columns after whatever it writes first, which may be a person.
_SUMO_NAMES: Vocabulary = {**TRACE_NAMES, "parked": "parked"} | {
    role: f"vehicle_{role} person_{role} container_{role} {role} {TRACE_NAMES.get(role, '')}"
    for role in ("id", "x", "y", "speed", "type", "lane", "edge")
}
_SUMO_HEADERS = ({"timestep_time"}, {"time", "id", "x", "y", "angle", "speed"})
_OWN_HEADER = {"time_s", "vehicle", "x", "y", "speed", "vclass"}


@dataclass(frozen=True)
class Choice:
    """`roles` has no id where the file's name is the vehicle's."""

    roles: dict[str, int]
    guesses: tuple[Guess, ...] = ()
    trial: Trial | None = None
    feed_lines: Mapping[str, str] | None = None


def is_sumo_header(header: Sequence[str]) -> bool:
    """SUMO's FCD, or the trajectories of an earlier run."""
    given = set(map(plain_name, header))
    return any(set(map(plain_name, names)) <= given for names in (*_SUMO_HEADERS, _OWN_HEADER))


def sumo_roles(header: Sequence[str], path: Path, reading: Reading) -> Choice:
    roles = find_columns(header, _SUMO_NAMES, reading.settings.columns, path, reading.section)
    if not {"lane", "edge"} <= roles.keys():  # together they tell persons from vehicles
        roles = {role: column for role, column in roles.items() if role not in ("lane", "edge")}
    require_columns(roles, ["time", "id"], header, path, reading.section)
    return Choice(roles)


def choose_roles(
    header: Sequence[str], cells: pd.DataFrame, geometry: Position | None, path: Path, reading: Reading
) -> Choice:
    """`cells` are some rows as text, with the file's name after the last column."""
    settings, section = reading.settings, reading.section
    stated = {
        role: len(header)
        if (role, name) == ("id", FILE_NAME)
        else column_named(name, header, path, f"{section}.columns.{role}")
        for role, name in settings.columns
        if name is not None
    }
    sample = Sample(header, cells, stated, settings)
    positions = _positions(sample, geometry)
    # Other positions are only offered: numbers that hardly move, such as a destination, pass any trial.
    trials = _best_trials(sample, positions[0]) if positions else []
    if not trials:
        raise _unknown(
            "the time and the id" if positions else "x and y, or a wkt point", header, path, section
        )
    best = trials[0]
    is_baseless = not best.makes_tracks and best.id_prior == Prior.POSSIBLE and not reading.several_files
    if is_baseless and best.outcome.fixes > 1:
        raise _unknown("the id: none makes tracks at believable speeds", header, path, section)
    unstated = settings.columns.model_copy(update={"id": None})
    named = find_columns(header, TRACE_NAMES, unstated, path, section)
    roles = {role: named[role] for role in _EXTRAS if role in named} | best.roles
    if roles["id"] == len(header):
        del roles["id"]
    guesses = (
        replace(guess, key=f"{section}.columns.{guess.key}")
        for guess in _guesses(sample, trials, positions)
        if guess.key not in stated and not (geometry and guess.key in PLACE_NAMES)
    )
    if reading.feed and (found := _column_of_feed(header, cells, named.get("line"), reading.feed)):
        return Choice(roles | {"line": found[0]}, tuple(guesses), best, found[1])
    return Choice(roles, tuple(guesses), best)


def _column_of_feed(
    header: Sequence[str], cells: pd.DataFrame, line: int | None, feed: FeedLines
) -> tuple[int, Mapping[str, str]] | None:
    """The column in which most rows name one of the feed's routes or else its trips, with their lines."""
    routes = [at for at, name in enumerate(header) if at == line or re.search("route|line", plain_name(name))]
    # Any log that numbers its trips from 1 would match a feed that does.
    trips = [
        at
        for at, name in enumerate(header)
        if re.search("trip|journey", plain_name(name)) and not cells[at].str.fullmatch(r"\d{0,4}").all()
    ]
    for columns, lines in ((routes, feed.of_route), (trips, feed.of_trip)):
        for at in columns:
            if cells[at].map(lines.__contains__).mean() > 0.5:
                return at, lines
    return None


def _unknown(what: str, header: Sequence[str], path: Path, section: str) -> WrongKind:
    return WrongKind(
        f"{path}: cannot tell which column holds {what}. "
        f"Say so in [{section}.columns]. {list_columns(header)}"
    )


def _positions(sample: Sample, geometry: Position | None) -> list[Position]:
    stated = {role: column for role, column in sample.stated.items() if role in PLACE_NAMES}
    if "wkt" in stated:
        return [{"wkt": stated["wkt"]}]
    if len(stated) == 2 or geometry:
        return [(geometry or {}) | stated]
    taken = {column for role, column in sample.stated.items() if role not in stated} | {len(sample.header)}
    free = sample.cells.copy()
    free[list(taken)] = ""
    found = find_positions(sample.header, free.iloc[:, :-1], degrees_first=sample.settings.frame is None)
    return [position | stated for position in found if stated.keys() <= position.keys()][:_MOST_POSITIONS]


def _best_trials(sample: Sample, position: Position) -> list[Trial]:
    """Those of the first time that makes tracks. If none does, the likeliest by name."""
    fallback: list[Trial] = []
    by_plain_numbers = []
    for trials in sample.trials(position):
        fallback, best = fallback or trials, trials[0]
        if best.makes_tracks and best.time_prior < Prior.POSSIBLE:
            return trials
        if best.time_prior <= Prior.USUAL_NAME and not best.outcome.fixes:
            return trials  # its times cannot be read, which the user must hear of
        by_plain_numbers += [trials] if best.makes_tracks else []
    # With time and id exchanged, a "track" leaps from vehicle to vehicle.
    return min(by_plain_numbers, key=lambda trials: trials[0].outcome.mean_leg_m, default=fallback)


def _guesses(sample: Sample, trials: Sequence[Trial], positions: Sequence[Position]) -> Iterator[Guess]:
    """Keyed by role."""
    best, names = trials[0], [*sample.header, FILE_NAME]

    def label(column: int) -> str | int:
        return names[column] if names[column] and names.count(names[column]) == 1 else column + 1

    reason = "it is the likeliest, though the first rows make no believable tracks"
    if best.makes_tracks:
        tracks = f"{best.outcome.tracks:,} believable track{'s' * (best.outcome.tracks > 1)}"
        reason = f"it makes {tracks} of the first {best.outcome.fixes:,} fixes"
    others = tuple(label(trial.roles["id"]) for trial in trials[1:4] if trial.makes_tracks)
    is_evident = best.makes_tracks and best.id_prior == Prior.USUAL_NAME
    yield Guess("id", label(best.roles["id"]), reason, others, is_evident)

    for role in ("time", "date", *PLACE_NAMES):
        if (column := best.roles.get(role)) is None:
            continue
        if column in named_columns(names, TRACE_NAMES[role]):
            yield Guess(role, label(column), "by its name", evident=True)
            continue
        rivals = [each[role] for each in positions if each.get(role, column) != column and any(sample.header)]
        reason = f"it holds values such as {_example(sample, column)}"
        yield Guess(role, label(column), reason, tuple(map(label, rivals)))


def _example(sample: Sample, column: int) -> str:
    cell = next(filter(None, sample.cells[column]), "")
    return repr(cell if len(cell) < 45 else cell[:40] + "…")


SAMPLE_ROWS = 40_000  # several fixes for each vehicle of a large fleet
_SAMPLE_FILES = range(3, 30)


class Table(TraceFile):
    """It cannot be read until `assign` has said which column holds what."""

    header: list[str]  # a name for each column, empty where there is none
    roles: dict[str, int]
    geometry: Position | None = None  # the columns that hold a GIS layer's points

    @abstractmethod
    def sample(self) -> pd.DataFrame:
        """Up to `SAMPLE_ROWS` of the first rows, as trimmed text in columns numbered from 0."""

    def assign(self, roles: Mapping[str, int]) -> None:
        self.roles = dict(roles)
        self.time_unit_s = time_unit_s(self.header[roles["time"]])
        self.simulated = self.from_sumo = is_sumo_header(self.header)
        names = [self.header[roles[role]] for role in PLACE_NAMES if role in roles]
        if len(names) == 2 and names_degrees(*names):
            self.axes = Axes.DEGREES
        elif self.geometry or self.frame or self.from_sumo or self.reading.settings.columns.x:
            self.axes = Axes.STATED
        else:
            self.axes = Axes.CUSTOMARY if any(names) or "wkt" in roles else Axes.UNKNOWN


def choose_columns(tables: Sequence[Table]) -> Choice:
    """The tables share a header. Several are sampled, since only then can an id be told from a constant."""
    first = tables[0]
    if is_sumo_header(first.header):
        return sumo_roles(first.header, first.path, first.reading)
    samples: list[pd.DataFrame] = []
    for table in tables[: _SAMPLE_FILES.stop]:
        samples.append(table.sample())
        samples[-1][len(first.header)] = table.name
        if len(samples) >= _SAMPLE_FILES.start and sum(map(len, samples)) >= SAMPLE_ROWS:
            break
    cells = pd.concat(samples, ignore_index=True).astype(str)
    return choose_roles(first.header, cells, first.geometry, first.path, first.reading)
