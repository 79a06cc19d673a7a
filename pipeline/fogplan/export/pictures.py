"""The front and the map as PNG files."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fogplan.export import wording
from fogplan.export.advice import Advice
from fogplan.export.front_chart import chart_of
from fogplan.export.palette import (
    ACCENT,
    DELAY_COLOURS,
    FAINT,
    HIGHLIGHT,
    INK,
    KINDS,
    MUTED,
    NO_CLIENT,
    delay_labels,
)
from fogplan.export.scene import Drawing, Scene

_MARKERS = {"square": "s", "circle": "o", "diamond": "D"}
_BASELINE_MARKERS = "X^v"
_DPI = 130


def _titled(size: tuple[float, float], title: str, subtitle: str) -> Figure:
    figure = Figure(figsize=size, dpi=_DPI)
    left, top = 0.3 / size[0], 1 - 0.22 / size[1]
    figure.text(left, top, title, size=14, weight="bold", color=INK, va="top")
    figure.text(left, top - 0.33 / size[1], subtitle, size=9.5, color=MUTED, va="top")
    return figure


def _draw_front(axes: Axes, advice: Advice) -> None:
    chart, chosen = chart_of(advice.front), advice.figures
    layouts = advice.front.table[["delay_ms", "energy_j"]].to_numpy().T
    axes.scatter(*layouts, s=14, color=ACCENT, lw=0, label="layouts", zorder=3)
    if len(chart.bound):
        axes.plot(*chart.bound.T, color=MUTED, lw=1, ls="--", label="proven bound: no layout lies below")
    label = f"recommended: {wording.counted(chosen.nodes, 'node')}, gap {wording.gap_percent(chosen.gap)}"
    star = {"s": 230, "marker": "*", "color": HIGHLIGHT, "ec": INK, "lw": 0.7, "zorder": 5}
    axes.scatter(chosen.delay_ms, chosen.energy_j, label=label, **star)
    for baseline, marker in zip(chart.baselines, _BASELINE_MARKERS, strict=False):
        point = baseline["delay_ms"], baseline["energy_j"]
        axes.scatter(*point, s=60, marker=marker, color="white", ec=INK, label=baseline["label"], zorder=4)
    axes.set_ylim(chart.energy_range)


def write_front_picture(advice: Advice, title: str, path: Path) -> None:
    layouts = wording.counted(len(advice.front.table), "layout")
    figure = _titled((8.5, 5.6), f"Delay against energy, {title}", f"{layouts}; lower left is better")
    axes = figure.add_axes((0.1, 0.1, 0.87, 0.74))
    _draw_front(axes, advice)
    axes.set_xlabel("mean delay of a request (ms)", color=INK)
    axes.set_ylabel("energy of a request (J)", color=INK)
    axes.set_axisbelow(True)
    axes.grid(color="#e9edf1")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, colors=MUTED)
    axes.legend(loc="upper right", fontsize=9, labelcolor=INK, edgecolor="none", framealpha=1)
    figure.savefig(path)


def _lines(axes: Axes, shapes: np.ndarray, **style: Any) -> None:
    """All lines as one path, which draws far quicker than thousands."""
    xy, part = shapely.get_coordinates(shapely.get_parts(shapes), return_index=True)
    axes.plot(
        *np.insert(xy, np.flatnonzero(np.diff(part)) + 1, np.nan, axis=0).T, solid_capstyle="round", **style
    )


def _draw_delay(axes: Axes, scene: Scene, drawing: Drawing, width: float) -> None:
    if scene.cells is not None:
        corners = scene.cells[:, None] + scene.backdrop.cell_m / 2 * np.array(
            [(-1, -1), (1, -1), (1, 1), (-1, 1)]
        )
        axes.add_collection(
            PolyCollection(corners, fc=np.array(DELAY_COLOURS)[drawing.delay_class], lw=0, alpha=0.75)
        )
        return
    for number in (NO_CLIENT, *range(NO_CLIENT)):
        roads = scene.backdrop.roads[drawing.delay_class == number]
        _lines(
            axes, roads, color=DELAY_COLOURS[number], lw=width * (0.6 if number == NO_CLIENT else 1), zorder=3
        )


def _draw_nodes(axes: Axes, scene: Scene, drawing: Drawing, width: float) -> list[Line2D]:
    """Returns their entries in the legend."""
    instance, entries = scene.window.instance, []
    sites = instance.sites.iloc[drawing.nodes["site"]]
    size = (110 if len(sites) < 60 else 42) * (
        0.35 + drawing.nodes["load_mips"] / max(drawing.nodes["load_mips"].max(), 1e-9)
    )
    for kind, look in KINDS.items():
        rows = (sites["kind"] == kind).to_numpy()
        if not rows.any():
            continue
        nodes, marker = drawing.nodes[rows], _MARKERS[look.shape]
        xy = scene.window.movement.site_xy[nodes["site"]]
        if kind == "rsu":
            across = np.array([2 * link.range_m for _, link in instance.options])[nodes["option"]]
            colours = {"facecolors": look.colour + "0d", "edgecolors": look.colour + "55", "linewidths": 0.6}
            axes.add_collection(
                EllipseCollection(
                    across, across, 0, units="xy", offsets=xy, offset_transform=axes.transData, **colours
                )
            )
        else:
            _lines(axes, scene.tracks[nodes["site"]], color=look.colour, lw=3.2 * width, alpha=0.13, zorder=2)
        axes.scatter(
            *xy.T,
            s=size[rows],
            marker=marker,
            color=look.colour,
            ec="white",
            lw=0.7,
            zorder=6 if kind == "rsu" else 5,
        )
        label = wording.sites(len(nodes), kind, designated=bool(sites["designated"][rows].all()))
        entries.append(Line2D([], [], marker=marker, color=look.colour, ls="", label=label))
    if (sites["kind"] == "rsu").any():
        entries.append(
            Line2D(
                [], [], marker="o", ms=12, mfc="#16325c0d", mec="#16325c55", ls="", label="range of an RSU"
            )
        )
    if (sites["kind"] != "rsu").any():
        entries.append(Line2D([], [], color=KINDS["taxi"].colour, lw=6, alpha=0.2, label="vehicle's track"))
    return entries


def _draw_scale(axes: Axes, size_m: float) -> None:
    length_m = float(f"{size_m / 6:.1g}")
    west, south = axes.get_xlim()[0] + size_m / 25, axes.get_ylim()[0] + size_m / 60
    axes.plot([west, west + length_m], [south, south], color=INK, lw=2, solid_capstyle="butt", zorder=7)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.annotate(
        label, (west + length_m, south), (5, 0), textcoords="offset points", va="center", color=INK, size=9
    )


def write_map_picture(scene: Scene, drawing: Drawing, advice: Advice, path: Path) -> None:
    backdrop, figures = scene.backdrop, advice.figures
    west, south, east, north = backdrop.view
    inches = 7.6 * np.clip(
        np.array([east - west, north - south]) / max(east - west, north - south), (0.7, 0.55), 1
    )
    size = (inches[0] + 2.7, inches[1] + 1.05)
    ours, cloud = (
        f"{wording.milliseconds(each['delay_ms'])} and {wording.joules(each['energy_j'])}"
        for each in (figures, advice.front.cloud_only)
    )
    figure = _titled(
        size,
        f"Recommended layout, {wording.window_title(scene.window.name)}",
        f"{ours} a request, against {cloud} with the cloud only; cost {wording.money(figures.cost)}",
    )
    axes = figure.add_axes((0.2 / size[0], 0.15 / size[1], inches[0] / size[0], inches[1] / size[1]))
    half = inches / 2 * max((east - west) / inches[0], (north - south) / inches[1])
    axes.set_xlim((west + east) / 2 - half[0], (west + east) / 2 + half[0])
    axes.set_ylim((south + north) / 2 - half[1], (south + north) / 2 + half[1])
    axes.set_axis_off()

    width = float(np.clip(80 / np.sqrt(max(len(backdrop.roads), 1)), 0.6, 2.2))
    _lines(axes, backdrop.outline, color=FAINT, lw=0.8, ls="--", zorder=1)
    _draw_delay(axes, scene, drawing, width)
    nodes = _draw_nodes(axes, scene, drawing, width)
    _draw_scale(axes, backdrop.size_m)

    classes = zip(DELAY_COLOURS, delay_labels(backdrop.breaks), strict=True)
    delays = [Line2D([], [], color=colour, lw=3.5, label=label) for colour, label in classes]
    for entries, title, down in ((delays, "Mean delay", 1.0), (nodes, "Nodes, sized by load", 3.1)):
        if entries:
            place = (1 - 2.4 / size[0], 1 - down / size[1])
            figure.legend(
                handles=entries,
                title=title,
                loc="upper left",
                bbox_to_anchor=place,
                frameon=False,
                alignment="left",
                fontsize=9,
                labelcolor=INK,
                title_fontproperties={"weight": "bold", "size": 9.5},
            )
    figure.savefig(path)
