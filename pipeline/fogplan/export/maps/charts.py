"""A plan's front and a deployment's cost curve, with their proven bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fogplan import wording
from fogplan.export.palette import ACCENT, HIGHLIGHT, INK, MUTED
from fogplan.export.pictures.painter import Chart, Mark, Style
from fogplan.export.plan_text import Advice
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_front import StoredFront


def bound_line(front: StoredFront) -> np.ndarray:
    """Rows of (delay, energy) along the edge of the region that the bounds leave open to layouts."""
    bounds = np.array(front.head.get("bounds") or [], dtype=float).reshape(-1, 3)
    bounds = bounds[np.isfinite(bounds).all(axis=1) & (bounds[:, :2].sum(axis=1) > 0)]
    points = front.table[["delay_ms", "energy_j"]].to_numpy(float)
    corner = points.max(axis=0) + np.maximum(0.03 * np.ptp(points, axis=0), 1e-3 * points.max(axis=0))
    if len(bounds) == 0 or not corner.all():
        return np.empty((0, 2))

    # In units of the corner, each bound cuts a half plane off the unit square.
    open_region = shapely.box(0, 0, 1, 1)
    for *weights, least in bounds:
        length = np.hypot(*(corner * weights))
        normal = 4 * corner * weights / length
        foot, along = normal * least / length / 4, normal[::-1] * (1, -1)
        open_region &= shapely.Polygon(
            [foot - along, foot + along, foot + along + normal, foot - along + normal]
        )
    vertices = np.unique(shapely.get_coordinates(open_region).round(12), axis=0)
    vertices = vertices[(vertices < 1).any(axis=1)]
    return vertices[np.lexsort((-vertices[:, 1], vertices[:, 0]))] * corner


@dataclass(frozen=True, eq=False)
class FrontChart:
    bound: np.ndarray
    energy_range: tuple[float, float]
    baselines: list[dict[str, Any]]  # each with a `label`


def chart_of(front: StoredFront) -> FrontChart:
    """A baseline that uses so much energy that it would flatten the front is left off the scale."""
    bound, baselines = bound_line(front), front.head["baselines"]
    shown = [*front.table["energy_j"], *bound[:, 1], front.cloud_only["energy_j"]]
    reach = max(shown) + 0.3 * (max(shown) - min(shown))
    shown += [each["energy_j"] for each in baselines if each["energy_j"] <= reach]
    margin = 0.06 * (max(shown) - min(shown)) or 0.01 * max(shown) or 1.0

    def label(name: str, energy_j: float) -> str:
        return name if energy_j <= reach else f"{name} (off the top: {wording.joules(energy_j)})"

    labelled = [each | {"label": label(each["name"], each["energy_j"])} for each in baselines]
    return FrontChart(bound, (min(shown) - margin, max(shown) + margin), labelled)


_DOTS: Style = {"s": 14, "color": ACCENT}
_BOUND: Style = {"color": MUTED, "lw": 1, "ls": "--", "label": "proven bound: no layout lies below"}
_STAR: Style = {"s": 230, "marker": "*", "color": HIGHLIGHT, "ec": INK, "lw": 0.7}


def _point(x: float, y: float, style: Style, label: str) -> Mark:
    return Mark("points", np.array([(x, y)]), style | {"label": label})


def front_picture(advice: Advice, title: str) -> Chart:
    chart, chosen, layouts = chart_of(advice.front), advice.figures, advice.front.table
    label = f"recommended: {wording.counted(chosen.nodes, 'node')}, gap {wording.gap_percent(chosen.gap)}"
    marks = [
        *([Mark("lines", chart.bound, _BOUND)] if len(chart.bound) else []),
        Mark("points", layouts[["delay_ms", "energy_j"]].to_numpy(float), _DOTS | {"label": "layouts"}),
        *(
            _point(
                each["delay_ms"],
                each["energy_j"],
                {"s": 64, "marker": marker, "fc": "w", "ec": INK},
                each["label"],
            )
            for each, marker in zip(chart.baselines, "X^v", strict=False)
        ),
        _point(chosen.delay_ms, chosen.energy_j, _STAR, label),
    ]
    axes = {
        "xlabel": "mean delay of a request (ms)",
        "ylabel": "energy of a request (J)",
        "ylim": chart.energy_range,
    }
    subtitle = f"{wording.counted(len(layouts), 'layout')}; lower left is better"
    return Chart(f"Delay against energy, {title}", subtitle, marks, axes, "upper right")


def curve_picture(deployment: StoredDeployment) -> Chart:
    curve, head = deployment.curve, deployment.head
    bound = curve[["planned_on_time_share", "least_cost"]].dropna().to_numpy(float)
    marks = [
        # Between two layouts, only the bound of the cheaper one is proven.
        Mark("lines", bound, _BOUND | {"drawstyle": "steps-post"}),
        Mark(
            "points",
            curve[["planned_on_time_share", "cost"]].to_numpy(float),
            _DOTS | {"label": "layouts, as planned"},
        ),
        _point(head["on_time_share"], head["cost"], _STAR, "recommended, as replayed"),
    ]
    cost = f"cost ({deployment.run.currency})" if deployment.run.currency else "cost"
    axes, tick_formats = {"xlabel": "requests on time", "ylabel": cost}, ("{x:.0%}", "{x:,.0f}")
    return Chart(
        "Cost against requests on time", "Lower right is better", marks, axes, "upper left", tick_formats
    )
