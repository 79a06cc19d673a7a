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
_LOST = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "lost", "timeout", "-", "*"}
_TIME = re.compile(r"rtt|delay|latenc|round ?trip|response time|\bping|^(time )?ms$")
_SHARE = re.compile(r"\b(share|quantile|percentile|cdf|probability)\b")
_MS_PER_UNIT = {r"ms|msec|millis\w*": 1.0, r"us|µs|usec|micros\w*": 1e-3, r"s|secs?|seconds?": 1e3}
_COMMENT = re.compile(r'[\s"]*(#(?![A-Z/0]+[!?]|N/A)|sep=)')  # not a spreadsheet's #DIV/0!
_THOUSANDS = re.compile(r"\s*[1-9]\d{0,2},\d{3}\b")

Rows = list[tuple[int, list[str]]]  # each with its line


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
    if 0 < (median_ms := next((ms for share, ms in points if share >= 0.5), points[-1][1])) < _USUAL_MS[0]:
        raise ValueError(f"no mobile network answers in {median_ms:g} ms; give the times in ms, not seconds")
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


def _rows(path: Path) -> tuple[list[str], Rows]:
    """The header's words, if there is one, and the rows. An empty line counts only in a single column."""
    lines = list(enumerate(read_text(path).rstrip().split("\n"), start=1))
    lines = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    while lines and not lines[0][1].strip(' \t,;"'):
        del lines[0]
    if len(lines) > 2 and not any(line.strip() for _, line in lines[1::2]):  # saved with doubled line ends
        lines = lines[::2]
    first = lines[0][1] if lines else ""
    delimiter = next((each for each in "\t;,|" if each in first), None)
    if delimiter is None and len(first.split()) > 1 and len(lines[-1][1].removesuffix("ms").split()) > 1:
        rows = [(number, line.split()) for number, line in lines]
    else:
        cells = (csv.reader([line], delimiter=delimiter or "\t", skipinitialspace=True) for _, line in lines)
        rows = [(number, next(each) or [""]) for (number, _), each in zip(lines, cells, strict=True)]
    if not rows:
        return [], []
    (first_line, names), header = rows[0], []
    width = max((place + 1 for _, row in rows for place, cell in enumerate(row) if cell.strip()), default=1)
    if width > len(names):
        line = next(line for line, row in rows if "".join(row[len(names) :]).strip())
        raise InputError(f"{path}, line {line}: more cells than in line {first_line}; put the header first")
    # A lone word with digits is a mistyped time, unless it names one.
    if None in map(_number, names) and (
        width > 1 or not re.search(r"\d", names[0]) or _TIME.search(names[0].lower())
    ):
        header = [re.sub(r"[\W_]+", " ", name).strip().lower() for name in names[:width]]
    return header, [
        (line, row[:width]) for line, row in rows[bool(header) :] if width == 1 or "".join(row).strip()
    ]


def _column(path: Path, rows: Rows, column: int) -> list[float]:
    cells = [(line, row[column] if column < len(row) else "") for line, row in rows]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    values = []
    for line, cell in cells:
        if (value := _number(cell)) is None or value < 0:
            raise InputError(
                f"{path}, line {line}: {cell[:30]!r} is no number of 0 or more; leave a lost request blank"
            )
        values.append(value)
    may_be_thousands = all(_THOUSANDS.match(cell) for _, cell in commas)
    if commas and (
        any("." in cell for _, cell in cells)
        or (may_be_thousands and len(commas) < sum(map(math.isfinite, values)))
    ):
        raise InputError(
            f"{path}, line {commas[0][0]}: {commas[0][1][:30]!r} can be read in two ways; write every number "
            "with a decimal point, and without a mark between thousands"
        )
    return values


def _times_ms(path: Path, header: list[str], rows: Rows) -> list[float]:
    named = [place for place, name in enumerate(header) if _TIME.search(name)]
    if len(named) != 1 and len(header or rows[0][1]) > 1:
        raise InputError(
            f"{path}: which column has the round trips? In a header, name just that one delay_ms"
        )
    column = named[0] if named else 0
    units = (
        ms for unit, ms in _MS_PER_UNIT.items() if header and re.search(rf"\b({unit})\b", header[column])
    )
    ms_per_unit = next(units, 1.0)
    times_ms = [round(value * ms_per_unit, 6) for value in _column(path, rows, column)]
    answered = sorted(ms for ms in times_ms if ms < math.inf)
    if not answered or not _USUAL_MS[0] <= answered[len(answered) // 2] <= _USUAL_MS[1]:
        usual = f"their median would be {answered[len(answered) // 2]:g} ms" if answered else "all are lost"
        raise InputError(
            f"{path}: these do not look like round trips, as {usual}; "
            "head the column delay_s, delay_ms or delay_us, by its unit"
        )
    return times_ms


def _from_file(path: Path) -> dict[str, Any]:
    header, rows = _rows(path)
    if not rows:
        raise InputError(f"{path} has no round trips; give one in ms on each line")
    times_ms = _times_ms(path, header, rows)
    if shares := [place for place, name in enumerate(header) if _SHARE.search(name)]:
        try:
            return _from_table(list(zip(_column(path, rows, shares[0]), times_ms, strict=True)), path.name)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    repeats: list[float] = [1] * len(rows)
    if "occurrences" in header:
        repeats = _column(path, rows, header.index("occurrences"))
    elif len(header) > 1 and len(rows) > 2 and all(before < after for before, after in pairwise(times_ms)):
        raise InputError(
            f"{path}: the times only rise, as in a summary; name the column that weighs them share or "
            "occurrences, or keep just the column of times"
        )
    counted: Counter[float] = Counter()
    for (line, _), ms, repeat in zip(rows, times_ms, repeats, strict=True):
        if repeat % 1 != 0:
            raise InputError(f"{path}, line {line}: occurrences must be a whole number")
        if repeat and not ms:
            raise InputError(f"{path}, line {line}: no round trip takes 0 ms; leave a lost request blank")
        counted[ms] += int(repeat)
    if min(+counted, default=math.inf) == math.inf:
        raise InputError(f"{path}: no answered request has any occurrences")
    return _from_measurements(+counted, path.name)


def _read(given: Any, info: ValidationInfo) -> Any:
    """A run keeps the distribution itself, so that it can be replayed without the file."""
    if given == "none":
        return None
    if isinstance(given, str | Path):
        return _from_file(beside_scenario(Path(given), info))
    return given if isinstance(given, dict | RoundTrips | None) else _from_table(given, "table")


GivenRoundTrips = Annotated[RoundTrips | None, BeforeValidator(_read)]
