"""Filling a template, for a plan or a deployment."""

import io
import json
from collections import Counter
from functools import partial
from importlib.resources import files
from pathlib import PurePosixPath
from typing import Any

import jinja2
import pandas as pd

from fogplan import wording
from fogplan.export import palette
from fogplan.export.maps.backdrop import Backdrop
from fogplan.export.report.assumptions import SOURCES, Assumptions
from fogplan.files.atomic import replacing
from fogplan.files.text import read_text
from fogplan.results.stored_run import StoredRun
from fogplan.traffic.counts.counters import GOOD_GEH

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {"say": wording, "kinds": palette.KINDS, "palette": palette}
_TEMPLATES.globals |= {"good_geh": GOOD_GEH, "sources": SOURCES}
_TEMPLATES.tests["known"] = pd.notna


def _traffic_counts(run: StoredRun, backdrop: Backdrop) -> pd.DataFrame | None:
    """`counts.csv`, with the name of each counter's `road`."""
    path = run.folder / "counts.csv"
    if not (run.head.get("traffic", {}).get("fitted_to_counts") and path.exists()):
        return None
    counts = pd.read_csv(io.StringIO(read_text(path)), converters={"counter": str, "edge": str})
    names = {}
    if run.roads is not None and (streets := backdrop.streets):
        names = dict(zip(run.roads["edge"], (streets.names[each] for each in streets.of_place), strict=True))
    return counts.assign(road=[names.get(edges.split(" ")[0], edges) for edges in counts["edge"]])


def _tallies(run: StoredRun) -> Counter[str]:
    """What the run has counted. SUMO's own words would tell a reader nothing."""
    tallies: Counter[str] = Counter()
    for what, number in run.head.get("counts", {}).items():
        tallies["remarks by the traffic simulator" if what.startswith("SUMO warnings") else what] += number
    return tallies


def write_page(template: str, run: StoredRun, backdrop: Backdrop, **content: Any) -> None:
    """`content` has the packed `shared` data and `views`, the `caveats`, and what else the template names."""
    scenario = PurePosixPath(run.head["scenario"])
    page = _TEMPLATES.get_template(template).stream(
        run=run,
        backdrop=backdrop,
        title=scenario.parent.name.strip(".") if scenario.stem == "scenario" else scenario.stem,
        price=partial(wording.money, currency=run.currency),
        counts=_traffic_counts(run, backdrop),
        tallies=_tallies(run),
        assumptions=Assumptions(run),
        settings=json.dumps(run.head["settings"], indent=2, ensure_ascii=False),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        **content,
    )
    with replacing(run.folder / "report.html") as unfinished:
        page.dump(str(unfinished), encoding="utf-8")
