"""A plan's front and a deployment's cost curve as pictures."""

import numpy as np

from fogplan import wording
from fogplan.export.advice import Advice
from fogplan.export.maps.front_chart import chart_of
from fogplan.export.palette import ACCENT, HIGHLIGHT, INK, MUTED
from fogplan.export.pictures.content import Chart, Mark, Style
from fogplan.results.stored_deployment import StoredDeployment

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
    axes, tick_formats = {"xlabel": "requests on time", "ylabel": "cost"}, ("{x:.0%}", "{x:,.0f}")
    return Chart(
        "Cost against requests on time", "Lower right is better", marks, axes, "upper left", tick_formats
    )
