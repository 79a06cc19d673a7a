"""Filling a template, for a plan or a deployment."""

import json
from importlib.resources import files
from pathlib import PurePosixPath
from typing import Any

import jinja2

from fogplan import wording
from fogplan.export.caveats import caveats_of
from fogplan.export.maps.backdrop import Backdrop
from fogplan.export.palette import COVERAGE, KINDS
from fogplan.export.report.assumptions import Assumptions
from fogplan.files.atomic import replacing
from fogplan.results.stored_run import StoredRun

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {"say": wording, "kinds": KINDS, "coverage_colour": COVERAGE}


def write_page(template: str, run: StoredRun, backdrop: Backdrop, **content: Any) -> None:
    """`content` has the packed `shared` data and `views`, and whatever else the template names."""
    scenario = PurePosixPath(run.head["scenario"])
    page = _TEMPLATES.get_template(template).stream(
        run=run,
        backdrop=backdrop,
        title=scenario.parent.name.strip(".") if scenario.stem == "scenario" else scenario.stem,
        remarks=[each.text for each in caveats_of(run)],
        assumptions=Assumptions(run),
        settings=json.dumps(run.head["settings"], indent=2, ensure_ascii=False),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        **content,
    )
    with replacing(run.folder / "report.html") as partial:
        page.dump(str(partial), encoding="utf-8")
