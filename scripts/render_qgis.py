"""Draw a GeoPackage as QGIS does, with the styles that the file brings. It runs in QGIS's own Python.

/usr/bin/python3 scripts/render_qgis.py plan.gpkg map.png
"""

import os
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsVectorLayer
from qgis.PyQt.QtCore import QSize

TOP_FIRST = ("fog_nodes", "vfn_tracks", "roads", "coverage", "buildings", "region")


def render(package: str, picture: str) -> None:
    opened = {name: QgsVectorLayer(f"{package}|layername={name}", name, "ogr") for name in TOP_FIRST}
    settings = QgsMapSettings()
    settings.setLayers([layer for layer in opened.values() if layer.isValid()])
    settings.setDestinationCrs(opened["fog_nodes"].crs())
    settings.setExtent(opened["fog_nodes"].extent().buffered(250))
    settings.setOutputSize(QSize(1100, 850))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(picture)


if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QgsApplication([], False)
    application.initQgis()
    render(*sys.argv[1:])
    application.exitQgis()
