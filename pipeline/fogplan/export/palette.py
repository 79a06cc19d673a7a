"""The colours and symbols that all maps share, from the report to QGIS."""

from typing import NamedTuple

from fogplan.wording import KIND_NAMES

INK, MUTED, FAINT, ACCENT, HIGHLIGHT = "#1b2a41", "#66758a", "#d3d9e0", "#0b7a75", "#ef8438"
GOOD_TO_BAD = ("#0f8f86", "#5bbd8b", "#b9d163", "#f5c242", "#ef8438", "#c9372c")
BUILDING, BLOCK, COVERAGE = "#cfc8bd", "#efece6", "#4f7fd0"


class Look(NamedTuple):
    singular: str
    plural: str
    colour: str
    shape: str  # a name that plotly and QGIS share


KINDS = {
    "rsu": Look(*KIND_NAMES["rsu"], "#16325c", "square"),
    "taxi": Look(*KIND_NAMES["taxi"], "#8b46d9", "circle"),
    "bus": Look(*KIND_NAMES["bus"], "#1683e6", "diamond"),
}


def rgb(colour: str) -> str:
    """`#0b7a75` as `11,122,117`."""
    return ",".join(map(str, bytes.fromhex(colour[1:])))
