"""What a list says of each site beside its position: its name, kind, status, height and costs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.files.spreadsheet import plain_text
from fogplan.ingest.cells import is_missing
from fogplan.ingest.columns import named_columns, plain_name
from fogplan.ingest.heights import USUAL_LIMIT_M, parse_height_m, unit_m
from fogplan.ingest.site_lists.table import SiteList
from fogplan.notes import Notes
from fogplan.settings.places import RsuSettings

STATUSES = ["barred", "installed", "candidate"]  # of rows at one place, the first of these wins

KINDS = {
    "rsu": "rsu",
    "bus": "bus",
    "buses": "bus",
    "line": "bus",
    "bus line": "bus",
    "taxi": "taxi",
    "taxis": "taxi",
}
# As spreadsheets in several languages save them. A list of lamp posts says "yes" of the lamp, not of an RSU.
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro", "prawda", "sant", "tosi")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar", "fałsz", "falskt", "epätosi")
_YES, _NO = ("1", "yes", "y", "t", "x", "ja"), ("0", "no", "n", "f", "nein")


def site_names(sites: SiteList) -> pd.Series:
    """Empty where a row has none."""
    names = plain_text(sites.column("id"))
    are_whole = names.str.fullmatch(r"\d+[.,]0").all()  # as pandas or a spreadsheet may save whole numbers
    return names.str[:-2] if are_whole else names


def unique_names(names: Sequence[str] | pd.Series) -> list[str]:
    """A name that stands at several places becomes `name`, `name#2`, `name#3`."""
    taken, copies, unique = set(names), dict.fromkeys(names, 0), []
    for name in names:
        copies[name] += 1
        while copies[name] > 1 and f"{name}#{copies[name]}" in taken:
            copies[name] += 1
        unique.append(name if copies[name] == 1 else f"{name}#{copies[name]}")
    return unique


def _speaks_of_nodes(sites: SiteList) -> bool:
    names_hardware = bool(named_columns(sites.header, "node_type link_type"))
    return names_hardware or bool((sites.named("kind").str.lower() == "rsu").any())


def site_kinds(sites: SiteList) -> pd.Series:
    """Each row's "rsu", "bus" or "taxi", or "" for another word. In a list of stops, "bus" is a site too."""
    words = sites.named("kind").str.lower()
    is_unplaced = (
        (sites.cells[list(sites.positions[0].values())] == "").all(axis=1) if sites.positions else True
    )
    is_purchase = _speaks_of_nodes(sites) or (words.isin(list(KINDS)) & is_unplaced).any()
    if not is_purchase or not words.isin(list(KINDS)).any():
        return pd.Series("rsu", words.index, str)
    return words.replace("", "rsu").map(KINDS).fillna("").astype(str)


def _installed(sites: SiteList, notes: Notes) -> np.ndarray:
    """From the column of fogplan's own lists. In an inventory, one of that name holds dates."""
    cells = sites.named("installed")
    words = cells.str.lower()
    is_known, is_true = words.isin(["", *_TRUE, *_FALSE, *_YES, *_NO]), words.isin([*_TRUE, *_YES])
    if words.isin([*_TRUE, *_FALSE]).any() or (_speaks_of_nodes(sites) and is_true.any()):
        sites.source.refuse(cells, ~is_known, "does not say whether it is installed. Write true or false.")
        return is_true.to_numpy()
    if is_known.all() and is_true.any():
        notes.warn(
            f"{sites.source.path.name}: column installed is ignored. If it marks fog nodes that you own, "
            "write true and false in it."
        )
    return np.zeros(len(cells), bool)


def _statuses(sites: SiteList, settings: RsuSettings, notes: Notes) -> np.ndarray:
    cells = sites.column("status")
    words = cells.str.lower().mask(is_missing(cells), "")
    unstated = np.where(_installed(sites, notes), "installed", "candidate")
    unknown = ~words.isin(["", *STATUSES])
    if unknown.any() and settings.columns.status is None and not words.isin(STATUSES).any():
        notes.warn(
            f"{sites.source.path.name}: column status is ignored: it has none of {', '.join(STATUSES)}."
        )
        return unstated
    sites.source.refuse(cells, unknown, f"is no status. Use {', '.join(STATUSES)} or nothing.")
    return np.where(words == "", unstated, words)


def _heights_m(sites: SiteList, settings: RsuSettings, notes: Notes) -> np.ndarray:
    """A column written for fogplan must be right. In a public list, a bad height is an unknown one."""
    cells = sites.column("height_m")
    name = sites.header[sites.roles["height_m"]] if "height_m" in sites.roles else ""
    heights_m = cells.map({cell: parse_height_m(cell, unit_m(name)) for cell in cells.unique()}).to_numpy(
        float
    )
    is_bad = np.isnan(heights_m) & ~is_missing(cells)
    if settings.columns.height_m is not None or plain_name(name) == "heightm":
        sites.source.refuse(cells, is_bad, "is no height above the ground, such as 8 or 25 ft. Mend it.")
    elif (heights_m > USUAL_LIMIT_M).sum() > np.isfinite(heights_m).sum() / 2:
        notes.warn(
            f"{sites.source.path.name}: column {name!r} is ignored, as it seems to give heights above the "
            "sea. If they are above the ground, name it in rsus.columns.height_m."
        )
        return np.full(len(cells), np.nan)
    notes.count(f"RSU heights taken from column {name!r}", np.isfinite(heights_m).sum())
    notes.count("RSU heights that could not be read replaced by the default", is_bad.sum())
    return heights_m


def read_costs(sites: SiteList, cells: pd.Series) -> np.ndarray:
    amounts = cells.str.replace(r"^[€$£¥]\s*|\s*[€$£¥]$", "", regex=True)
    is_grouped = amounts.str.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+")
    if is_grouped[amounts.str.contains("[.,]")].all():  # a price has no three decimals: 10,000 is not ten
        amounts = amounts.str.replace("[.,]", "", regex=True)
    costs = sites.source.numbers(amounts)
    sites.source.refuse(cells, costs < 0, "is a cost below 0. Mend the row.")
    return costs


def _channels(sites: SiteList, notes: Notes) -> np.ndarray:
    """A public list may mean something else by the word."""
    cells = sites.named("channel")
    if _speaks_of_nodes(sites):
        return whole_numbers(sites, cells, least=1)
    try:
        return whole_numbers(sites, cells, least=1)
    except InputError:
        notes.warn(f"{sites.source.path.name}: column channel is ignored: it holds more than numbers from 1.")
        return np.full(len(cells), np.nan)


def whole_numbers(sites: SiteList, cells: pd.Series, *, least: int) -> np.ndarray:
    numbers = sites.source.numbers(cells)
    is_bad = (numbers < least) | (numbers % 1 > 0)
    sites.source.refuse(cells, is_bad, f"is no whole number from {least}. Mend the row.")
    return numbers


def read_attributes(sites: SiteList, settings: RsuSettings, notes: Notes) -> pd.DataFrame:
    """A row for each of the list's, with NaN or "" for what it does not give."""
    table = pd.DataFrame({"status": _statuses(sites, settings, notes)})
    for role in ("node_type", "link_type"):
        table[role] = sites.column(role).mask(is_missing(sites.column(role)), "").to_numpy()
    costs = {role: read_costs(sites, sites.column(role)) for role in ("site_cost", "site_per_year")}
    return table.assign(height_m=_heights_m(sites, settings, notes), **costs, channel=_channels(sites, notes))
