"""The report of a deployment."""

import pandas as pd

from fogplan.export.deployment_text import DeploymentAdvice, purchase_labels
from fogplan.export.maps.backdrop import Backdrop
from fogplan.export.maps.scene import DeploymentScene
from fogplan.export.report.page import write_page
from fogplan.export.report.payload import Json, MapPayload, packed, records
from fogplan.results.stored_deployment import PLANNED, StoredDeployment
from fogplan.window import clock


def _map_view(scene: DeploymentScene, payload: MapPayload) -> Json:
    deployment, links = scene.deployment, [link.name for link in scene.deployment.run.link_types]
    option, hardware = pd.MultiIndex.from_frame(deployment.purchases[["node_type", "link_type"]]).factorize()
    options = [{"node": node, "link": link, "link_number": links.index(link)} for node, link in hardware]
    purchases, maps = deployment.purchases.assign(option=option), {}
    for layout in deployment.curve["layout"].tolist():
        bought = purchases[purchases["layout"] == layout]
        loads = bought.filter(["utilisation", "airtime"]).dropna(axis=1)  # only a replay gives them
        nodes = bought[["site", "option", "count", "cost"]].join(loads)
        maps[layout] = payload.of_layout(scene.figures(layout), {key: nodes[key].to_numpy() for key in nodes})
    sites = deployment.sites.loc[purchases["site"].unique()]
    return payload.of_view(
        scene.drawing, sites.assign(label=purchase_labels(deployment, sites)), options, maps
    )


def _hours(deployment: StoredDeployment) -> list[Json]:
    """Those of the recommended layout."""
    hours = deployment.hours[deployment.hours["layout"] == deployment.recommended]
    return records(hours.assign(label=hours["start_s"].map(clock), is_planned=hours["traffic"] == PLANNED))


def write_deployment_report(scene: DeploymentScene, backdrop: Backdrop) -> None:
    deployment, payload = scene.deployment, MapPayload(backdrop, scene.deployment.run.coverage)
    view = _map_view(scene, payload) | {
        "recommended": deployment.recommended,
        "curve": records(deployment.curve),
        "hours": _hours(deployment),
        **{key: deployment.head[key] for key in ("target", "on_time_share", "worst_hour")},
    }
    write_page(
        "deployment.html",
        deployment.run,
        backdrop,
        views={deployment.name: packed(view)},
        shared=packed(payload.shared()),
        deployment=deployment,
        advice=DeploymentAdvice(deployment),
        replays=deployment.replays.to_dict("records"),
    )
