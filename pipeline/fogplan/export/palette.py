"""The colours and symbols that all maps share, from the report to QGIS."""

from typing import NamedTuple

from fogplan.wording import KIND_NAMES

INK, MUTED, FAINT, ACCENT, HIGHLIGHT = "#1b2a41", "#66758a", "#d3d9e0", "#0b7a75", "#ef8438"
GOOD_TO_BAD = ("#0f8f86", "#5bbd8b", "#b9d163", "#f5c242", "#ef8438", "#c9372c")
BUILDING, BLOCK, COVERAGE = "#cfc8bd", "#efece6", "#4f7fd0"
UNMET = "#e0189c"
# None of these can be taken for a road's colour, or for UNMET.
LINES = ("#1673d6", "#8b46d9", "#8a5a3c", "#0a93b8", "#4b4fc9", "#52708f")
STAGES = ("#16325c", "#1683e6", "#8b46d9", "#8a5a3c", "#66758a")


class Look(NamedTuple):
    singular: str
    plural: str
    colour: str
    shape: str  # a name that QGIS knows


KINDS = {
    "rsu": Look(*KIND_NAMES["rsu"], "#16325c", "square"),
    "taxi": Look(*KIND_NAMES["taxi"], "#8b46d9", "circle"),
    "bus": Look(*KIND_NAMES["bus"], "#1683e6", "diamond"),
}


def rgb(colour: str) -> str:
    """`#0b7a75` as `11,122,117`."""
    return ",".join(map(str, bytes.fromhex(colour[1:])))
