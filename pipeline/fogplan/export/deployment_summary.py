"""What `deploy`, `evaluate`, and `replay` or `export` of their runs print in the terminal."""

from pathlib import Path

import pandas as pd

from fogplan import wording
from fogplan.export.deployment_text import DeploymentAdvice, purchase_labels
from fogplan.export.terminal import columns, counts, describe_caveats, describe_service, paragraphs
from fogplan.replay.table import FILE, PLANNED
from fogplan.results.deployment_layers import numbered
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.wording import money, percent

_MOST_ROWS = 12


def _shopping_list(deployment: StoredDeployment) -> list[str]:
    """What is new, by stage and with the fleet first, so that a long list does not hide it."""
    rows = numbered(deployment.purchase(deployment.recommended)).query("not installed")
    rows = rows.assign(label=purchase_labels(deployment, rows), is_rsu=rows["kind"] == "rsu")
    rows = rows.sort_values([name for name in ("stage", "is_rsu", "item") if name in rows])
    shown = len(rows) if len(rows) <= _MOST_ROWS else _MOST_ROWS - 1
    lines = [
        f"{money(round(row['cost']) if 'yearly_cost' in row else row['cost']):>11}  "
        f"{row['label']}: {row['count']} × {row['node_type']} with {row['link_type']}"
        + (f", in stage {row['stage']:g}" if "stage" in row else "")
        for row in rows.head(shown).to_dict("records")
    ]
    rest = rows["cost"].iloc[shown:]
    return lines + ([f"{money(round(rest.sum())):>11}  and {len(rest):,} more"] if len(rest) else [])


def _table(table: pd.DataFrame | None, headings: dict[str, str]) -> list[str]:
    """Its columns that have `headings` and any figure."""
    if table is None:
        return []
    table = table[list(headings)].dropna(axis=1, how="all")
    shares = {name: table[name].map(percent) for name in table if name.endswith("share")}
    costs = {name: table[name].round().map(money) for name in table if name == "cost"}
    return ["", *columns([[headings[name] for name in table], *table.assign(**shares, **costs).to_numpy()])]


def describe_deployment(folder: Path) -> str:
    run = StoredRun(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
    deployment = StoredDeployment(run)
    advice = DeploymentAdvice(deployment)
    findings = [advice.evidence, *advice.cautions, advice.proof]
    findings += [advice.worst_hour] if deployment.hours["start_s"].nunique() > 1 else []
    findings += [advice.savings, advice.energy, *map(describe_service, advice.services)]
    stages = {"stage": "stage", "cost": "spent so far", "on_time_share": "on time"}
    days = {"day": "day", "on_time_share": "on time", "held_out_share": "if planned without it"}
    files = (
        f"The shopping list is {run.folder / 'purchase.csv'}. "
        f"Open {run.folder / 'report.html'}, or {run.folder / 'plan.gpkg'} in a GIS."
    )
    lines = [
        *paragraphs([advice.answer]),
        *_shopping_list(deployment),
        "",
        *paragraphs(filter(None, findings), "  "),
        *_table(deployment.table("stages"), stages | {"best_share": "at best, if nothing followed"}),
        *_table(deployment.table("days"), days),
        "",
        *describe_caveats(run, deployment),
        *counts(run),
        files,
    ]
    return "\n".join(lines)


def describe_picked_layout(deployment: StoredDeployment, layout: int) -> str:
    point = deployment.curve.set_index("layout").loc[layout]
    share = percent(point.planned_on_time_share)
    return f"Layout {layout}: cost {money(point.cost, deployment.run.currency)}, {share} on time as planned."


def describe_deployment_replay(folder: Path, table: pd.DataFrame) -> str:
    row = table.iloc[0]
    traffic, _, options = row.traffic.partition(", ")
    met = (
        f"the planned traffic{f' ({options})' if options else ''}"
        if traffic == PLANNED
        else f"other traffic ({row.traffic})"
    )
    said = [
        f"Layout {row.layout} has {percent(row.on_time_share)} on time, of {row.requests:,} requests "
        f"of {met} in {wording.window_title(row.window)}. "
        f"The plan expected {percent(row.planned_on_time_share)}.",
        f"The worst hour is {row.worst_hour.replace('-', '–')}, "
        f"with {percent(row.worst_hour_on_time_share)} on time.",
    ]
    if row.absent_vfns:
        said.append(
            f"This traffic has no vehicle for {row.absent_vfns:,} of the {row.vfns:,} bus and taxi nodes."
        )
    return "\n".join([*paragraphs(said), f"The figures are in {folder / FILE} and in the report."])
