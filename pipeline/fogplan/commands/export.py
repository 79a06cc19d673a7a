"""`fogplan export`: chosen layouts as files for a GIS, for SUMO or for Veins."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from geopandas import GeoDataFrame

from fogplan.errors import InputError
from fogplan.execution.output_folder import PRIVATE
from fogplan.export.finished_run import Picked, finished
from fogplan.export.formats import single_layer
from fogplan.export.formats.crs import Reprojection, choose_reprojection
from fogplan.export.formats.geopackage import new_geopackage
from fogplan.export.formats.kml import write_kml
from fogplan.export.formats.simulators import (
    network_location,
    require_own_network,
    write_sumo_shapes,
    write_veins,
)
from fogplan.export.maps.backdrop import credit_of, scales_of
from fogplan.files.atomic import replacing
from fogplan.files.in_use import require_not_open
from fogplan.notes import log
from fogplan.replay.table import FILE as REPLAY_FILE
from fogplan.results.layers import GEOMETRY_TYPES, RUN_LAYERS, Layout, layers_of
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria


@dataclass(frozen=True)
class Format:
    name: str
    layers: tuple[str, ...] = ("fog_nodes",)  # unless the user names others
    only_wgs84: bool = False
    write_layer: Callable[[str, GeoDataFrame, Path], None] | None = None  # if a file holds just one


GEOPACKAGE = Format("GeoPackage", ("all",))
KML = Format("KML", ("fog_nodes", "vfn_tracks", "coverage", "roads", "region"), only_wgs84=True)
SUMO = Format("a SUMO additional file", ("fog_nodes", "coverage"))
VEINS = Format("an .ini file for Veins")
_GEOJSON = Format("GeoJSON", only_wgs84=True, write_layer=single_layer.write_geojson)
_GEOPARQUET = Format("GeoParquet", write_layer=single_layer.write_geoparquet)
FORMATS = {
    ".gpkg": GEOPACKAGE,
    ".geojson": _GEOJSON,
    ".json": _GEOJSON,
    ".parquet": _GEOPARQUET,
    ".geoparquet": _GEOPARQUET,
    ".shp": Format("Shapefile", write_layer=single_layer.write_shapefile),
    ".kml": KML,
    ".csv": Format("CSV", write_layer=single_layer.write_table_with_wkt),
    ".xml": SUMO,
    ".ini": VEINS,
}


@dataclass(frozen=True)
class Exported:
    picked: dict[str, int]  # the layout of each window
    files: dict[Path, list[str]]  # the layers in each


def _format_of(target: Path) -> Format:
    if target.suffix.lower() not in FORMATS:
        raise InputError(f"{target}: the suffix names no format; use one of {', '.join(FORMATS)}")
    return FORMATS[target.suffix.lower()]


def _file_of(layer: str, target: Path) -> Path:
    """For a layer after the first, in a format that holds one layer to a file."""
    return target.with_stem(f"{target.stem}_{layer}")


def _files(target: Path, form: Format, asked: Sequence[str], run: StoredRun) -> dict[Path, list[str]]:
    if form is VEINS:
        require_own_network(target.with_suffix(".ned"))
        return {target: ["the RSUs' positions"], target.with_suffix(".ned"): ["a network for them"]}
    named = [name.strip().lower() for each in asked or form.layers for name in each.split(",")]
    if unknown := [name for name in named if name not in (*GEOMETRY_TYPES, "all")]:
        raise InputError(f"there is no layer {unknown[0]!r}; choose from {', '.join(GEOMETRY_TYPES)} or all")
    layers = layers_of(run) if "all" in named else list(dict.fromkeys(named))
    if form.write_layer is None:
        return {target: layers}
    return {target: layers[:1]} | {_file_of(name, target): [name] for name in layers[1:]}


def _parts(path: Path) -> list[Path]:
    is_shapefile = path.suffix.lower() == ".shp"
    return [path.with_suffix(suffix) for suffix in single_layer.SHAPEFILE_PARTS] if is_shapefile else [path]


def _require_free(paths: Iterable[Path], run: StoredRun) -> None:
    """An earlier export may be replaced, but no input and no file of the run."""
    own = [run.folder / name for name in ("run.json", REPLAY_FILE, *run.head.get("files", []))]
    inputs = [run.scenario, *(run.scenario.parent / name for name in run.head.get("inputs", {}))]
    roles = dict.fromkeys(own, "a file of the run") | dict.fromkeys(inputs, "an input of the run")
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give --to a file's name")
        if blocking := next((parent for parent in path.parents if parent.is_file()), None):
            raise InputError(f"{blocking} is a file, not a folder; choose another --to")
        if path.resolve().is_relative_to((run.folder / PRIVATE).resolve()):
            raise InputError(f"{path} is among the run's working files; choose another --to")
        for kept, role in roles.items():
            if path.samefile(kept) if path.exists() and kept.exists() else path.resolve() == kept.resolve():
                raise InputError(f"{path} is {role}, and is not overwritten; choose another --to")


def _warn_of_earlier_layers(target: Path, written: Iterable[Path]) -> None:
    """They are left alone, since the user may have written them on purpose."""
    beside = (_file_of(name, target) for name in GEOMETRY_TYPES)
    if left := [path.name for path in beside if path.exists() and path not in written]:
        log.warning(
            f"left from an earlier export, perhaps of another layout: {', '.join(left)}. "
            f"To renew a layer beside {target.name}, name it with --layer"
        )


def _gathered(
    layouts: Iterable[Layout], layers: list[str], reprojection: Reprojection
) -> dict[str, GeoDataFrame]:
    """Each layer with the rows of all windows."""
    parts: dict[str, list[GeoDataFrame]] = {name: [] for name in layers}
    for layout in layouts:
        for name in layers:
            if name not in RUN_LAYERS or not parts[name]:
                parts[name].append(reprojection.apply(getattr(layout, name)))
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}


def _write_one_file(
    form: Format, run: StoredRun, picked: Picked, layers: list[str], reprojection: Reprojection, path: Path
) -> None:
    windows, layouts = len(picked.numbers), picked.layouts
    if form is SUMO:
        write_sumo_shapes(layouts, path, run.location)
    elif form is VEINS:
        write_veins(layouts, path, network_location(run))
    elif form is KML:
        write_kml(_gathered(layouts, layers, reprojection), path, scales_of(run)[0], credit_of(run))
    else:
        with new_geopackage(path, run, several_windows=windows > 1) as package:
            for layout in layouts:
                for name in layers:
                    package.add(name, reprojection.apply(getattr(layout, name)))


def export(
    folder: Path,
    target: Path,
    *,
    window: str | None = None,
    criteria: SelectionCriteria | None = None,
    layers: Sequence[str] = (),
    crs: str | None = None,
) -> Exported:
    """Write one window's layout, or that of each. The format goes by the suffix of `target`."""
    form, run, criteria = _format_of(target), StoredRun(folder), criteria or SelectionCriteria()
    if form in (SUMO, VEINS) and (crs or layers):
        raise InputError(f"{form.name} has fixed content, in the network's own frame; drop --crs and --layer")
    if target.suffix.lower() == ".shp":
        target = target.with_suffix(".shp")  # as GDAL will write it
    files = _files(target, form, layers, run)
    parts = [part for path in files for part in _parts(path)]
    _require_free(parts, run)
    require_not_open(parts)
    reprojection = choose_reprojection(run, crs, form.name, only_wgs84=form.only_wgs84)
    picked = finished(run).pick(window, criteria)

    with replacing(target) as partial:
        if form.write_layer is None:
            _write_one_file(form, run, picked, files[target], reprojection, partial)
        else:
            gathered = _gathered(picked.layouts, [name for (name,) in files.values()], reprojection)
            for path, (name,) in files.items():
                form.write_layer(name, gathered[name], partial.with_name(path.name))
        written = {path.name for path in partial.parent.iterdir()}
    # An earlier Shapefile's projection or index would misdescribe the new one.
    for stale in (part for part in parts if part.name not in written):
        stale.unlink(missing_ok=True)
    if form.write_layer:
        _warn_of_earlier_layers(target, files)
    return Exported(picked.numbers, files)
