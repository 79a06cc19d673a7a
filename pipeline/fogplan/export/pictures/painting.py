"""Charts and maps, painted by matplotlib."""

import os
import pickle
import re
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from fogplan.export.palette import INK, MUTED
from fogplan.export.pictures.painter import Chart, Map, Mark, Style

_CHART_INCHES, _MAP_INCHES, _LEGEND_INCHES = (8.5, 5.6), 8.4, 2.5
_LETTERS_PER_INCH = 13
_UNIT = re.compile(r"(?<=\d) (?=(J|ms|[A-Z]{3})\b)")  # the space before one must not break


def _titled_figure(inches: tuple[float, float], picture: Chart | Map) -> Figure:
    figure = Figure(figsize=inches, dpi=130)
    left, top = 0.3 / inches[0], 1 - 0.22 / inches[1]
    subtitle = textwrap.fill(_UNIT.sub("\u00a0", picture.subtitle), int(_LETTERS_PER_INCH * inches[0]))
    figure.text(left, top, picture.title, size=14, weight="bold", color=INK, va="top")
    figure.text(left, top - 0.3 / inches[1], subtitle, size=9.5, color=MUTED, va="top")
    return figure


def _draw(axes: Axes, marks: list[Mark]) -> None:
    for level, (shape, xy, style) in enumerate(marks, start=2):
        if shape == "lines":
            axes.plot(*xy.T, solid_capstyle="round", zorder=level, **style)
        elif shape == "points":
            axes.scatter(*xy.T, zorder=level, **style)
        else:
            is_gap = np.isnan(xy[:, 0])
            codes = np.where(np.append(True, is_gap[:-1]), Outline.MOVETO, Outline.LINETO)
            axes.add_artist(PathPatch(Outline(xy[~is_gap], codes[~is_gap]), zorder=level, **style))


def _chart_figure(chart: Chart) -> Figure:
    figure = _titled_figure(_CHART_INCHES, chart)
    axes = figure.add_axes((0.12, 0.1, 0.85, 0.74))
    _draw(axes, chart.marks)
    axes.set(axisbelow=True, **chart.axes)
    for axis, tick_format in zip((axes.xaxis, axes.yaxis), chart.tick_formats or (), strict=False):
        axis.set_major_formatter(tick_format)
    left = max(0.12, 0.04 + 0.0105 * max(len(each.get_text()) for each in axes.get_yticklabels()))
    axes.set_position((left, 0.1, 0.97 - left, 0.74))  # a city's costs have many digits
    axes.grid(color="#e9edf1")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, colors=MUTED)
    axes.legend(loc=chart.legend_at, fontsize=9, labelcolor=INK, edgecolor="none", framealpha=1)
    return figure


def _draw_scale_bar(axes: Axes, size_m: float) -> None:
    length_m, on_top = float(f"{size_m / 6:.1g}"), 1000
    west, south = axes.get_xlim()[0] + size_m / 25, axes.get_ylim()[0] + size_m / 60
    axes.plot([west, west + length_m], [south, south], color=INK, lw=2, solid_capstyle="butt", zorder=on_top)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.text(west + length_m, south, f"  {label}", va="center", color=INK, size=9, zorder=on_top)


def _add_legend(figure: Figure, title: str, keys: list[Style], inches_down: float) -> None:
    width, height = figure.get_size_inches()
    figure.legend(
        handles=[Line2D([], [], **key) for key in keys],
        title=title,
        loc="upper left",
        bbox_to_anchor=(1 - (_LEGEND_INCHES - 0.1) / width, 1 - inches_down / height),
        frameon=False,
        alignment="left",
        fontsize=9,
        labelcolor=INK,
        title_fontproperties={"weight": "bold", "size": 9.5},
    )


def _map_figure(picture: Map) -> Figure:
    """It is shaped like the view, with room for the legends on its right."""
    low, high = np.reshape(picture.view, (2, 2))
    inches_per_m = _MAP_INCHES / max(high - low)
    inches = np.maximum((high - low) * inches_per_m, (5.3, 4.4))
    width, height = inches + np.array([0.2 + _LEGEND_INCHES, 1.05])
    figure = _titled_figure((width, height), picture)
    axes = figure.add_axes((0.2 / width, 0.15 / height, inches[0] / width, inches[1] / height))
    x_limits, y_limits = (low + high)[:, None] / 2 + np.outer(inches / inches_per_m, (-0.5, 0.5))
    axes.set(xlim=x_limits, ylim=y_limits)
    axes.set_axis_off()
    _draw(axes, picture.marks)
    _draw_scale_bar(axes, max(high - low))
    halo = [withStroke(linewidth=2, foreground="white")]
    for number, xy in picture.numbers.items():
        look: Style = {"size": 7, "weight": "bold", "color": INK, "path_effects": halo, "zorder": 1000}
        axes.annotate(number, xy, (4, 4), textcoords="offset points", **look)
    axes.text(
        1,
        0,
        picture.credit,
        transform=axes.transAxes,
        ha="right",
        va="bottom",
        size=8,
        color=INK,
        path_effects=halo,
        zorder=1000,
    )
    for row, (title, keys) in enumerate(picture.legends.items()):
        if keys:
            _add_legend(figure, title, keys, inches_down=1.0 + 1.8 * row)
    return figure


def paint(picture: Chart | Map, path: Path) -> None:
    with matplotlib.rc_context({"text.parse_math": False}):  # a name or a currency may have a $
        figure = _chart_figure(picture) if isinstance(picture, Chart) else _map_figure(picture)
        figure.savefig(path, pil_kwargs={"compress_level": 3})  # quicker than the default, and hardly larger


# The process behind `Painter`. It answers each picture with a byte, and ends when its input does.
if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(10)  # SUMO and the solver come first: everything else waits for them
    with suppress(EOFError):
        while True:
            paint(*pickle.load(sys.stdin.buffer))
            sys.stdout.buffer.write(b".")
            sys.stdout.buffer.flush()
