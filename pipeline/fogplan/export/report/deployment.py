"""The report of a deployment, or of a purchase that was evaluated."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.export.caveats import caveats_of
from fogplan.export.deployment_text import DeploymentAdvice, purchase_labels
from fogplan.export.maps.backdrop import Backdrop, rings_of
from fogplan.export.maps.scene import DeploymentScene
from fogplan.export.report.page import write_page
from fogplan.export.report.payload import Json, MapPayload, packed, records
from fogplan.results.deployment_layers import PURCHASE_FIGURES, group_shapes, numbered
from fogplan.results.stored_deployment import PLANNED, StoredDeployment
from fogplan.window import clock


class _Choice(NamedTuple):
    """A row of the comparison under the headline."""

    name: str
    on_time_share: float
    cost: float | None


def _choices(deployment: StoredDeployment) -> list[_Choice]:
    head, cheapest = deployment.head, deployment.curve.iloc[0]
    choices = [_Choice("This purchase", head["on_time_share"], head["cost"])]
    if head["cost"] > cheapest["cost"] == 0 and deployment.purchase(cheapest["layout"])["installed"].any():
        choices.append(_Choice("Only the installed units", cheapest["planned_on_time_share"], 0))
    choices.append(_Choice("No unit: the cloud alone", head["cloud_only"]["on_time_share"], 0))
    if head.get("mobile_edge_only") is not None:
        choices.append(_Choice("A server in the mobile network", head["mobile_edge_only"], None))
    return choices


def _sites(deployment: StoredDeployment) -> pd.DataFrame:
    """Those that any layout buys."""
    bought = deployment.purchases.drop_duplicates("site").set_index("site")
    sites = deployment.sites.loc[bought.index]
    return sites.assign(
        label=purchase_labels(deployment, sites),
        line=sites["name"].where(sites["kind"] == "bus"),
        installed=bought["installed"],
    )


def _map_view(scene: DeploymentScene, payload: MapPayload) -> Json:
    deployment, links = scene.deployment, [link.name for link in scene.deployment.run.link_types]
    purchases, streets = numbered(deployment.purchases), payload.streets_of(scene.cells)
    option, hardware = pd.MultiIndex.from_frame(purchases[["node_type", "link_type"]]).factorize()
    options = [{"node": node, "link": link, "link_number": links.index(link)} for node, link in hardware]
    shown = ["item", "site", "option", "count", "cost", "utilisation", "airtime", *PURCHASE_FIGURES]
    nodes = purchases.assign(option=option).filter(shown)
    maps = {
        layout: payload.of_layout(scene.figures(layout), streets, nodes[purchases["layout"] == layout])
        for layout in deployment.curve["layout"].tolist()
    }
    return payload.of_view(scene.drawing, _sites(deployment), options, maps)


def _requirements(
    deployment: StoredDeployment, payload: MapPayload
) -> tuple[pd.DataFrame | None, list[Json]]:
    """The table, with the unmet groups first, and the shapes that its column `shape_number` refers to."""
    if (table := deployment.table("requirements")) is None:
        return None, []
    drawn = group_shapes(deployment)
    shapes = [
        {"name": row.group, "met": row.met, "lines": payload.lines(rings_of(np.array([row.geometry])))}
        for row in drawn.itertuples()
    ]
    numbers = drawn[["requirement", "group"]].assign(shape_number=np.arange(len(drawn)))
    return table.merge(numbers, how="left").sort_values(["met", "on_time_share"], kind="stable"), shapes


def _hours(deployment: StoredDeployment) -> list[Json]:
    """Those of the recommended layout."""
    hours = deployment.hours[deployment.hours["layout"] == deployment.recommended]
    return records(hours.assign(label=hours["start_s"].map(clock), is_planned=hours["traffic"] == PLANNED))


def _curve(deployment: StoredDeployment) -> list[Json]:
    """Older runs replayed only their recommendation."""
    curve = deployment.curve
    replayed = pd.to_numeric(curve.reindex(columns=["on_time_share"])["on_time_share"], errors="coerce")
    return records(
        curve.assign(on_time_share=replayed.mask(curve["recommended"], deployment.head["on_time_share"]))
    )


def write_deployment_report(scene: DeploymentScene, backdrop: Backdrop) -> None:
    deployment, payload = scene.deployment, MapPayload(backdrop, scene.deployment.run)
    (requirements, groups), hours = _requirements(deployment, payload), _hours(deployment)
    bought = numbered(deployment.purchase(deployment.recommended)).sort_values("item")
    view = _map_view(scene, payload) | {
        "recommended": deployment.recommended,
        "curve": _curve(deployment),
        "hours": hours,
        "groups": groups,
        **{key: deployment.head[key] for key in ("target", "worst_hour")},
    }
    write_page(
        "deployment.html",
        deployment.run,
        backdrop,
        views={deployment.name: packed(view)},
        shared=packed(payload.shared()),
        caveats=caveats_of(deployment.run, deployment),
        deployment=deployment,
        advice=DeploymentAdvice(deployment),
        choices=_choices(deployment),
        bought=bought.assign(label=purchase_labels(deployment, bought)),
        requirements=requirements,
        **{name: deployment.table(name) for name in ("stages", "days", "what_if")},
        hours=len({hour["label"] for hour in hours}),
        replays=deployment.replays.to_dict("records"),
    )
