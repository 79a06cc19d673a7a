"""Draw the map in a GeoPackage as QGIS shows it, without a screen.

Run it with the Python that has QGIS, which on Debian is /usr/bin/python3 with the package python3-qgis:

    /usr/bin/python3 scripts/render_qgis.py runs/day/plan.gpkg map.png
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from qgis import core
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QImage, QPainter

LEGEND_PX, DPI = 260, 96


def open_project(package: Path) -> core.QgsProject:
    project = core.QgsProject.instance()
    if not project.read(f"geopackage:{package.resolve()}?projectName=map"):
        sys.exit(f"{package}: {project.error()}")
    if broken := [layer.name() for layer in project.mapLayers().values() if not layer.isValid()]:
        sys.exit(f"{package}: QGIS cannot open {', '.join(broken)}")
    return project


def draw_legend(project: core.QgsProject, painter: QPainter) -> None:
    tree = core.QgsLayerTree()
    for layer in project.layerTreeRoot().checkedLayers():
        tree.addLayer(layer)
    model, settings = core.QgsLayerTreeModel(tree), core.QgsLegendSettings()
    for part in (core.QgsLegendStyle.Subgroup, core.QgsLegendStyle.SymbolLabel, core.QgsLegendStyle.Symbol):
        style, font = settings.style(part), painter.font()
        font.setPointSize(9)
        font.setBold(part == core.QgsLegendStyle.Subgroup)
        style.setFont(font)
        if part == core.QgsLegendStyle.Symbol:
            style.setMargin(core.QgsLegendStyle.Top, 1)
        settings.setStyle(part, style)
    painter.save()
    painter.scale(DPI / 25.4, DPI / 25.4)
    context = core.QgsRenderContext.fromQPainter(painter)
    core.QgsLegendRenderer(model, settings).drawLegend(context)
    painter.restore()


def draw_map(project: core.QgsProject, size: QSize, zoom: float, *, own_styles: bool) -> QImage:
    layers, view = project.layerTreeRoot().checkedLayers(), project.viewSettings().defaultViewExtent()
    if own_styles:
        layers = [core.QgsVectorLayer(layer.source(), layer.name()) for layer in layers]
    view.scale(1 / zoom)
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(project.crs())
    settings.setOutputDpi(DPI)
    settings.setOutputSize(size)
    settings.setExtent(view)
    context = core.QgsExpressionContext()
    context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("package", type=Path)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--zoom", type=float, default=1, help="into the middle of the first view")
    parser.add_argument(
        "--own-styles", action="store_true", help="style the layers as if they were dragged in"
    )
    asked = parser.parse_args()

    application = core.QgsApplication([], False)
    application.initQgis()
    project, size = open_project(asked.package), QSize(1100, 820)
    picture = QImage(size + QSize(LEGEND_PX, 0), QImage.Format_RGB32)
    picture.fill(Qt.white)
    painter = QPainter(picture)
    painter.setRenderHint(QPainter.Antialiasing)
    painter.drawImage(LEGEND_PX, 0, draw_map(project, size, asked.zoom, own_styles=asked.own_styles))
    draw_legend(project, painter)
    painter.drawText(
        picture.rect(), Qt.AlignRight | Qt.AlignBottom, project.readEntry("CopyrightLabel", "/Label")[0]
    )
    painter.end()
    picture.save(str(asked.picture))
    project.clear()


if __name__ == "__main__":
    main()
