"""What simulators write: SUMO's FCD, and the waypoints of network simulators."""

import re
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from math import dist, inf
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from fogplan.errors import InputError
from fogplan.ingest.archives import head
from fogplan.ingest.cells import Source
from fogplan.ingest.lines import first_lines, long_lines
from fogplan.ingest.safe_xml import bad_element, elements, is_xml
from fogplan.ingest.tables import WrongKind
from fogplan.ingest.traces.fixes import BATCH_ROWS, WAYPOINT_GAP_S, Axes, Reading, TraceFile


class FcdXml(TraceFile):
    """SUMO's floating car data. Persons and containers are no vehicles, and are passed over."""

    description = "SUMO's FCD"
    simulated = from_sumo = True

    @staticmethod
    def recognises(path: Path) -> bool:
        return is_xml(path)

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        if b"<fcd-export" not in head(path, 1 << 16).replace(b"\0", b""):
            raise WrongKind(f"{path}: not a trace: it has no <fcd-export>. Use SUMO's --fcd-output.")

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        time, rows = "", []
        for element in elements(self.path, {"timestep", "vehicle"}):
            given = element.attributes
            try:
                if element.tag == "timestep":
                    time = given["time"]
                    continue
                row = time, given["id"], given["x"], given["y"], given.get("speed", ""), given.get("type", "")
            except KeyError as error:
                raise bad_element(self.path, element, error) from None
            rows.append((element.line, *row))
            if len(rows) == BATCH_ROWS:
                yield self._convert(rows)
                rows = []
        if rows:
            yield self._convert(rows)

    def _convert(self, rows: list[tuple]) -> pa.Table:
        lines, *cells = zip(*rows, strict=True)
        roles, index = ("time", "id", "x", "y", "speed", "type"), pd.Index(lines)
        columns = {
            role: pd.Series(text, index, str).str.strip() for role, text in zip(roles, cells, strict=True)
        }
        return self.to_fixes(columns, Source(self.path))


_LATEST_S = 1e7
_FURTHEST_M = 1e8
_LONGEST_LAST_LEG_S = 900.0  # a node may be sent off at a crawl just before the end
_INSTANT_S = 0.002

_NODE = r"\$node_?\s*\((?P<node>\w+)\)"
_COMMAND = re.compile(
    rf'(\$ns_?\s+at\s+(?P<time>\S+)\s+"\s*\\?)?{_NODE}\s+'
    r'(set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s"]+)|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s"]+))'
    r'(?(time)\s*")\s*(;?\s*#.*|;)?'
)


class Waypoints(TraceFile):
    has_waypoints = True
    axes = Axes.METRES

    @abstractmethod
    def tracks(self) -> dict[str, np.ndarray]:
        """For each node, rows of time, x and y in order of time."""

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        tracks = self.tracks()
        last_s = max((track[-1, 0] for track in tracks.values()), default=0.0)
        prefix = f"{self.name}:" if self.reading.several_files else ""
        for node, track in tracks.items():
            times, x, y = track.T
            until_s = last_s if len(track) == 1 else times[-1]  # a node that never moves is always there
            time_s = np.unique(np.r_[times, until_s, times[0] : until_s : WAYPOINT_GAP_S].round(3))
            columns = {"time": time_s, "x": np.interp(time_s, times, x), "y": np.interp(time_s, times, y)}
            yield self.to_fixes(
                dict(pd.DataFrame(columns).assign(id=prefix + node).items()), Source(self.path)
            )

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}. Mend or remove the line.")

    def _number(self, text: str, line: int, low: float = -_FURTHEST_M, high: float = _FURTHEST_M) -> float:
        try:
            if low <= (number := float(text)) <= high:
                return number
        except ValueError:
            pass
        raise self._error(line, f"{text[:60]!r} is not a number from {low:,.0f} to {high:,.0f}")


class BonnMotion(Waypoints):
    """A line for each node, of `time x y` or `time x y z` over and over."""

    description = "BonnMotion movements"

    @staticmethod
    def recognises(path: Path) -> bool:
        if ".movements" in path.suffixes:
            return True
        try:
            rows = [np.array(line.split(), float) for line in first_lines(path)]
        except ValueError:
            return False
        # The last line may be cut short. A table has rows of one length, which start at various times.
        lengths, starts = set(map(len, rows[:-1])), {row[0] for row in rows}
        is_table = max(map(len, rows), default=0) < 9 or (len(lengths) == 1 and len(starts) > 1)
        return not is_table and any(all(_rises(row[::width]) for row in rows) for width in (3, 4))

    def tracks(self) -> dict[str, np.ndarray]:
        rows = {
            line: np.array([self._number(cell, line) for cell in text.split()])
            for line, text in long_lines(self.path, self.reading.settings.encoding)
        }

        def fits(row: np.ndarray, width: int) -> bool:
            times = row[::width]
            return len(row) % width == 0 and _rises(times) and times[0] >= 0 and times[-1] <= _LATEST_S

        width = max((3, 4), key=lambda width: sum(fits(row, width) for row in rows.values()))
        for line, row in rows.items():
            if not fits(row, width):
                raise self._error(line, 'not a list of "time x y" in order of time')
        return {str(node): row.reshape(-1, width)[:, :3] for node, row in enumerate(rows.values())}


def _rises(times: np.ndarray) -> bool:
    return bool((times[1:] >= times[:-1]).all())


class Ns2(Waypoints):
    """A node is there from its first command until it arrives where the last one sent it."""

    description = "ns-2 mobility"

    @staticmethod
    def recognises(path: Path) -> bool:
        return any(re.search(rf"{_NODE}\s+set", line) for line in first_lines(path))

    def tracks(self) -> dict[str, np.ndarray]:
        starts: dict[str, dict[str, float]] = defaultdict(dict)
        commands: dict[str, list[tuple[float, int, dict[str, float]]]] = defaultdict(list)
        for line, text in long_lines(self.path, self.reading.settings.encoding):
            if not (command := _COMMAND.fullmatch(text)):
                if re.match(r"\$god_|\$ns_?\s+at\s+\S+\s+\"\$god_|set\s", text):  # routing, not movement
                    continue
                raise self._error(line, f"{text[:60]!r} is no ns-2 set or setdest command")
            if command["axis"]:
                values = {command["axis"]: self._number(command["value"], line)}
            else:
                values = {axis.upper(): self._number(command[axis], line) for axis in "xy"}
                values["speed"] = self._number(command["speed"], line, low=0)
            if command["time"] is None and command["axis"]:
                starts[command["node"]] |= values
            else:
                time_s = self._number(command["time"] or "0", line, 0, _LATEST_S)
                commands[command["node"]].append((time_s, line, values))
        return {node: self._follow(node, starts[node], sorted(commands[node])) for node in starts | commands}

    def _follow(
        self, node: str, start: dict[str, float], commands: list[tuple[float, int, dict[str, float]]]
    ) -> np.ndarray:
        first_s = commands[0][0] if commands else 0.0
        for time_s, _, values in commands:
            start = start | values if time_s == first_s and "speed" not in values else start
        if not {"X", "Y"} <= start.keys():
            raise InputError(f"{self.path}: node {node} starts nowhere. Add its `set X_` and `set Y_`.")
        track = [(first_s, start["X"], start["Y"])]
        ends_s = [time_s for time_s, _, _ in commands[1:]] + [inf]
        for (time_s, _, values), end_s in zip(commands, ends_s, strict=False):
            _, x, y = track[-1]
            goal = values.get("X", x), values.get("Y", y)
            if "speed" not in values:
                track += [(max(time_s - _INSTANT_S, track[-1][0]), x, y), (time_s, *goal)]
                continue
            track.append((time_s, x, y))
            if values["speed"] and (way_m := dist((x, y), goal)):
                allowed_s = _LONGEST_LAST_LEG_S if end_s == inf else end_s - time_s
                share = min(1, allowed_s * values["speed"] / way_m)
                arrival_s = min(time_s + share * way_m / values["speed"], end_s)
                track.append((arrival_s, x + share * (goal[0] - x), y + share * (goal[1] - y)))
        return np.array(list({waypoint[0]: waypoint for waypoint in track}.values()))
