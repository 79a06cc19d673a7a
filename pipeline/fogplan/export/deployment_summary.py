"""What the terminal says about a deployment."""

from pathlib import Path

import pandas as pd

from fogplan import wording
from fogplan.export.deployment_advice import DeploymentAdvice
from fogplan.export.remarks import remarks_on
from fogplan.export.summary import counts, describe_service, paragraphs
from fogplan.replay.table import FILE, PLANNED
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.wording import money, percent

_MOST_ROWS = 12


def _shopping_list(advice: DeploymentAdvice) -> list[str]:
    rows = advice.shopping_list[~advice.shopping_list["installed"]]
    shown = len(rows) if len(rows) <= _MOST_ROWS else _MOST_ROWS - 1
    lines = [
        f"{money(row.cost):>11}  {row.label}: {row.number} × {row.node_type} with {row.link_type}"
        for row in rows.head(shown).itertuples()
    ]
    rest = rows["cost"].iloc[shown:]
    return lines + ([f"{money(rest.sum()):>11}  and {len(rest):,} more"] if len(rest) else [])


def describe_deployment(folder: Path) -> str:
    run = StoredRun(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
    advice = DeploymentAdvice(StoredDeployment(run))
    findings = [
        advice.evidence,
        *advice.cautions,
        advice.proof,
        advice.worst_hour,
        advice.savings,
        advice.energy,
    ]
    findings += map(describe_service, advice.services)
    files = (
        f"The shopping list is {run.folder / 'purchase.csv'}. "
        f"Open {run.folder / 'report.html'}, or {run.folder / 'plan.gpkg'} in a GIS."
    )
    lines = [*paragraphs([advice.answer]), *_shopping_list(advice), ""]
    lines += [*paragraphs(filter(None, findings), "  "), "", *paragraphs(remarks_on(run)), *counts(run)]
    return "\n".join([*lines, files])


def describe_deployment_replay(folder: Path, table: pd.DataFrame) -> str:
    row = table.iloc[0]
    met = "the planned traffic" if row.traffic == PLANNED else f"other traffic ({row.traffic})"
    said = [
        f"Layout {row.layout} has {percent(row.on_time_share)} on time, of {row.requests:,} requests "
        f"of {met} in {wording.window_title(row.window)}. "
        f"The plan expected {percent(row.planned_on_time_share)}.",
        f"The worst hour is {row.worst_hour}, with {percent(row.worst_hour_on_time_share)} on time.",
    ]
    if row.absent_vfns:
        said.append(
            f"This traffic has no vehicle for {row.absent_vfns:,} of the {row.vfns:,} bus and taxi nodes."
        )
    return "\n".join([*paragraphs(said), f"The figures are in {folder / FILE} and in the report."])
