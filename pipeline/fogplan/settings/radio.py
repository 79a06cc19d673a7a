"""The `[radio]` section: how far a signal carries, and what stands in its way."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from fogplan.settings.base import File, Positive, Section

_WORDS = ("blocks", "none")


def _word_or_file(given: Any, as_file: ValidatorFunctionWrapHandler) -> Path | str:
    return given if given in _WORDS else as_file(given)


class RadioSettings(Section):
    """How far a signal carries, and what stands in its way."""

    propagation: Literal["disc", "veins", "3gpp"] = "disc"
    """The loss model. The disc has no loss and meets no building."""
    buildings: Annotated[File, WrapValidator(_word_or_file)] | None = None
    """A file of footprints, `"blocks"` to guess them, or `"none"`. By default those that come with the
    traffic, or else blocks."""
    layer: str | None = None
    """The file's layer, where there are several."""
    frame: str | None = None
    """What the file's coordinates are measured in."""
    vehicle_height_m: Positive = 1.5
    """The antenna of a client, taxi or bus."""
    rsu_height_m: Positive = 5.0
    """The antenna of an RSU whose row gives no `height_m`."""
    building_height_m: Positive = 10.0
    """A building whose file gives no height."""
    height_column: str | None = None
    """The column of a GIS file or table with the buildings' heights above the ground, or two to subtract, as
    in `"roof_elev - ground_elev"`. By default it is found by its name."""
    height_unit: Literal["m", "cm", "ft", "floors"] | None = None
    """The unit of that column's bare numbers. By default its name, its values and the country tell."""
