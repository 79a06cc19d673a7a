"""CSV in which a spreadsheet finds no formula."""

from pathlib import Path

import pandas as pd

_FORMULA = r"\s*[=+@-]|[\t\r]"
_REVERSE_EDGE = r"-+[\w#.]*"  # SUMO's name for the other direction; it must stay fit for joins


def _defused(column: pd.Series) -> pd.Series:
    risky = column.str.match(_FORMULA, na=False)
    if column.name == "edge":
        risky &= ~column.str.fullmatch(_REVERSE_EDGE, na=False)
    return column.mask(risky, "'" + column)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that starts like a formula gets a leading apostrophe."""
    texts = {name: _defused(table[name]) for name in table.select_dtypes("str")}
    table.assign(**texts).to_csv(path, index=False, lineterminator="\n")


def plain_text(cells: pd.Series) -> pd.Series:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return cells.str.replace(f"^'({_FORMULA})", r"\1", regex=True)
