"""`cloud.round_trips`: how long a mobile network takes to answer, from measurements or from a table."""

import csv
import math
import re
from collections import Counter
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationInfo, model_validator

from fogplan.errors import InputError
from fogplan.files.text import read_text
from fogplan.settings.base import NonNegative, Section, Share, beside_scenario

_MOST_STEPS = 1000  # more distinct times than this are merged, which moves no share by over 0.1 point
_USUAL_MS = (1.0, 5000.0)  # a median outside this is in another unit
_LOST = {"", "nan", "na", "n/a", "null", "none", "inf", "lost", "timeout", "-", "*"}
_TIME = re.compile(r"rtt|delay|latenc|round|trip|ping|\b(ms|s|us)\b")
_SHARE = re.compile(r"\b(share|quantile|percentile|cdf|probability)\b")
_MS_PER_UNIT = {r"ms|msec|millis\w*": 1.0, r"us|µs|usec|micros\w*": 1e-3, r"s|secs?|seconds?": 1e3}


class RoundTrips(Section):
    """The share of requests that are answered within each time, with straight lines between the points.

    None is answered before the first time, and those beyond the last share never are.
    """

    source: str
    """The name of the file, or "table"."""
    share: tuple[Share, ...]
    """From 0 to 1, never falling."""
    ms: tuple[NonNegative, ...]
    """The time for each share."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not 0 < len(self.share) == len(self.ms):
            raise ValueError("give a time for each share")
        if any(after < before for each in (self.share, self.ms) for before, after in pairwise(each)):
            raise ValueError("the shares and the times must both rise")
        return self


def _from_table(rows: list[Any], source: str) -> dict[str, Any]:
    try:
        points = [(float(share), float(ms)) for share, ms in rows]
    except (TypeError, ValueError):
        raise ValueError("give a file, or rows of [share, ms] such as [[0.5, 16], [0.99, 27]]") from None
    if not points or not all(0 <= share <= 1 and 0 <= ms < math.inf for share, ms in points):
        raise ValueError("each row is [share, ms], with a share from 0 to 1; write 90% as 0.9")
    for before, after in pairwise(points):
        if after[0] <= before[0] or after[1] < before[1]:
            raise ValueError(
                f"the table must rise, but [{before[0]:g}, {before[1]:g}] is followed by "
                f"[{after[0]:g}, {after[1]:g}]; each row gives the share answered within its ms"
            )
    return {"source": source, "share": [share for share, _ in points], "ms": [ms for _, ms in points]}


def _from_measurements(times_ms: Counter[float], source: str) -> dict[str, Any]:
    """A staircase. A lost request has an infinite time."""
    answered, total = sorted(ms for ms in times_ms if ms < math.inf), times_ms.total()
    shares, steps_ms = [0.0], []
    for ms, count in zip(answered, accumulate(times_ms[ms] for ms in answered), strict=True):
        if (
            len(answered) <= _MOST_STEPS
            or count / total - shares[-1] >= 1 / _MOST_STEPS
            or ms == answered[-1]
        ):
            shares.append(count / total)
            steps_ms += [ms, ms]
    return {"source": source, "share": [each for step in pairwise(shares) for each in step], "ms": steps_ms}


def _number(cell: str) -> float | None:
    """Infinite for a lost request, and None for a word."""
    if (text := cell.strip().lower()) in _LOST:
        return math.inf
    try:
        return float(text.removesuffix("ms").replace(",", "."))
    except ValueError:
        return None


def _rows(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header's words, if there is one, and each row with its line."""
    lines = list(enumerate(read_text(path).rstrip().split("\n"), start=1))
    lines = [(number, line) for number, line in lines if not re.match(r"\s*#|sep=", line)]
    while lines and not lines[0][1].strip():
        del lines[0]
    if not any(line.strip() for _, line in lines[1::2]):  # saved with doubled line ends
        lines = lines[::2]
    delimiter = next((each for each in "\t;," if lines and each in lines[0][1]), "\t")
    rows = [(number, next(csv.reader([line], delimiter=delimiter)) or [""]) for number, line in lines]
    if rows and None in map(_number, rows[0][1]):
        return [re.sub(r"[\W_]+", " ", name).strip().lower() for name in rows[0][1]], rows[1:]
    return [], rows


def _column(path: Path, rows: list[tuple[int, list[str]]], column: int) -> list[float]:
    values = []
    for line, cells in rows:
        value = _number(cell := cells[column] if column < len(cells) else "")
        if value is None or value < 0:
            raise InputError(
                f"{path}, line {line}: {cell[:30]!r} is no number of 0 or more; leave a lost request blank"
            )
        values.append(value)
    return values


def _from_file(path: Path) -> dict[str, Any]:
    header, rows = _rows(path)
    if not rows:
        raise InputError(f"{path} has no round trips; give one in ms on each line")
    times = [place for place, name in enumerate(header) if _TIME.search(name)]
    if len(times) != 1 and len(header or rows[0][1]) > 1:
        raise InputError(f"{path}, line 1: which column has the round trips? Name just that one delay_ms")
    column = times[0] if times else 0
    units = (
        ms for unit, ms in _MS_PER_UNIT.items() if header and re.search(rf"\b({unit})\b", header[column])
    )
    ms_per_unit = next(units, 1.0)
    times_ms = [round(value * ms_per_unit, 6) for value in _column(path, rows, column)]
    answered = sorted(ms for ms in times_ms if ms < math.inf)
    if not answered or not _USUAL_MS[0] <= answered[len(answered) // 2] <= _USUAL_MS[1]:
        usual = f"their median would be {answered[len(answered) // 2]:g} ms" if answered else "all are lost"
        raise InputError(
            f"{path}: these do not look like round trips in ms, as {usual}; "
            "for seconds, head the column delay_s"
        )
    if shares := [place for place, name in enumerate(header) if _SHARE.search(name)]:
        try:
            return _from_table(list(zip(_column(path, rows, shares[0]), times_ms, strict=True)), path.name)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    counted: Counter[float] = Counter()
    repeats = _column(path, rows, header.index("occurrences")) if "occurrences" in header else [1] * len(rows)
    for (line, _), ms, repeat in zip(rows, times_ms, repeats, strict=True):
        if not 0 < repeat < math.inf:
            raise InputError(f"{path}, line {line}: occurrences must be 1 or more")
        counted[ms] += math.ceil(repeat)
    return _from_measurements(counted, path.name)


def _read(given: Any, info: ValidationInfo) -> Any:
    """A run keeps the distribution itself, so that it can be replayed without the file."""
    if given == "none":
        return None
    if isinstance(given, str | Path):
        return _from_file(beside_scenario(Path(given), info))
    return given if isinstance(given, dict | RoundTrips | None) else _from_table(given, "table")


GivenRoundTrips = Annotated[RoundTrips | None, BeforeValidator(_read)]
