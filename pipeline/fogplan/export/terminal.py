"""The parts that all summaries in the terminal are made of."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fogplan import wording
from fogplan.export.caveats import caveats_of
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun

_WIDTH = 100
_ROUTINE = re.compile("SUMO warnings|simulated")


class ServiceFigures(NamedTuple):
    name: str
    deadline_ms: float
    on_time_share: float
    cloud_only_on_time_share: float


def paragraphs(texts: Iterable[str], indent: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, indent, indent, break_long_words=False, break_on_hyphens=False)
    return [wrapper.fill(text) for text in texts]


def columns(rows: Sequence[Sequence[object]]) -> list[str]:
    """Aligned lines: the first column to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  " + "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]


def describe_service(service: ServiceFigures) -> str:
    ours, cloud = map(wording.percent, (service.on_time_share, service.cloud_only_on_time_share))
    return f"{service.name}: {ours} within {service.deadline_ms:g} ms, against {cloud} with the cloud only"


def describe_caveats(run: StoredRun, deployment: StoredDeployment | None = None) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  - ", "    ", break_long_words=False, break_on_hyphens=False)
    lines = [wrapper.fill(f"{each.topic}: {each.text}") for each in caveats_of(run, deployment)]
    return ["What would change the answer:", *lines] if lines else []


def counts(run: StoredRun) -> list[str]:
    """Those of SUMO's warnings and of its work stay in the report."""
    noted = run.head.get("counts", {})
    lines = [f"{number:>11,} {what}" for what, number in noted.items() if not _ROUTINE.search(what)]
    return ["Counted along the way:", *lines] if lines else []
