"""Checks on an instance's tables, since users may write their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.instance.formulas import sum_by_client
from fogplan.instance.instance import Instance
from fogplan.instance.sites import OPTIONAL
from fogplan.settings.hardware import KINDS
from fogplan.settings.model import check_local_queue

_ROUNDING = 1e-6


@dataclass(frozen=True)
class _Table:
    rows: pd.DataFrame
    path: Path

    def has(self, *columns: str, numbers: Sequence[str]) -> None:
        for column in (*columns, *numbers):
            if column not in self.rows:
                raise InputError(
                    f"{self.path} has no column {column}; it needs {', '.join([*columns, *numbers])}"
                )
        for column in numbers:
            if len(self.rows) and not pd.api.types.is_numeric_dtype(self.rows[column]):
                raise InputError(f"{self.path}: column {column} must hold numbers")
            self.require(np.isfinite(self.rows[column].to_numpy(float)), column, "a finite number")

    def require(self, holds: np.ndarray | pd.Series, column: str, expected: str) -> None:
        if not np.all(holds):
            row = int(np.argmin(np.asarray(holds)))
            value = self.rows[column].iloc[row]
            raise InputError(f"{self.path}, row {row + 1}: {column} is {value}, and must be {expected}")


def _check_sites(sites: _Table, instance: Instance) -> None:
    rows = sites.rows
    sites.has("site", "name", "kind", numbers=("present_s", "x", "y", "height_m", "site_cost"))
    sites.require(~rows["site"].duplicated() & rows["site"].notna(), "site", "an id of its own")
    sites.require(rows["kind"].isin(KINDS), "kind", f"one of {', '.join(KINDS)}")
    for column in ("present_s", "height_m", "site_cost"):
        sites.require(rows[column] >= 0, column, "0 or more")
    fits = {(kind, node.name) for node in instance.node_types for kind in node.hosts}
    installed = (rows["installed_node"] != "") | (rows["installed_link"] != "")
    hosted = np.array(
        [pair in fits for pair in zip(rows["kind"], rows["installed_node"], strict=True)], dtype=bool
    )
    sites.require(~installed | hosted, "installed_node", "empty, or a node type for that kind of site")
    known = rows["installed_link"].isin([link.name for link in instance.link_types])
    sites.require(~installed | known, "installed_link", "one of link_types where installed_node is given")


def _check_demands(demands: _Table, instance: Instance) -> None:
    rows, positive = demands.rows, ("present_s", "load_mips", "task_mi", "deadline_ms", "clients")
    demands.has("demand", "vehicle", numbers=("slot", *positive, "task_bytes", "reply_bytes", "x", "y"))
    demands.require(~rows["demand"].duplicated() & rows["demand"].notna(), "demand", "an id of its own")
    demands.require((rows["slot"] >= 0) & (rows["slot"] % 1 == 0), "slot", "a whole number from 0")
    for column in ("task_bytes", "reply_bytes"):
        demands.require(rows[column] >= 0, column, "0 or more")
    for column in positive:
        demands.require(rows[column] > 0, column, "more than 0")
    try:
        check_local_queue(instance.model, sum_by_client(rows, rows["load_mips"]).max())
    except ValueError as error:
        raise InputError(f"{demands.path.with_name('instance.json')}: {error}") from None


def _check_contacts(contacts: _Table, instance: Instance) -> None:
    rows = contacts.rows
    contacts.has("demand", "site", "link_type", numbers=("contact_s",))
    demand = pd.Index(instance.demands["demand"]).get_indexer(rows["demand"])
    contacts.require(demand >= 0, "demand", "in demands.parquet")
    contacts.require(rows["site"].isin(instance.sites["site"]), "site", "in sites.parquet")
    links = [link.name for link in instance.link_types]
    contacts.require(rows["link_type"].isin(links), "link_type", f"one of {', '.join(links)}")
    contacts.has(numbers=("mbps",))
    contacts.require(rows["mbps"] > 0, "mbps", "more than 0")
    longest_s = instance.demands["present_s"].to_numpy()[demand] * (1 + _ROUNDING)
    within = (rows["contact_s"] >= 0) & (rows["contact_s"] <= longest_s)
    contacts.require(within, "contact_s", "between 0 and its demand's present_s")
    contacts.require(
        ~rows.duplicated(["demand", "site", "link_type"]), "site", "listed once for each link type"
    )


def _completed(table: pd.DataFrame, defaults: dict[str, Any]) -> pd.DataFrame:
    table = table.assign(**{column: value for column, value in defaults.items() if column not in table})
    texts = [column for column, value in defaults.items() if isinstance(value, str)]
    return table.astype(dict.fromkeys(texts, "str")).fillna(defaults)


def checked(instance: Instance, folder: Path) -> Instance:
    """The instance with its optional columns filled in. Format version 1 has few of them."""
    contacts = instance.contacts
    if "link_type" in contacts and "mbps" not in contacts:
        mbps = contacts["link_type"].map({link.name: link.mbps for link in instance.link_types})
        contacts = contacts.assign(mbps=mbps.astype(float))
    instance = replace(
        instance,
        sites=_completed(instance.sites, OPTIONAL),
        demands=_completed(instance.demands, {"service": "", "clients": 1.0, "reply_bytes": 0.0}),
        contacts=contacts,
    )
    for name, check in (("sites", _check_sites), ("demands", _check_demands), ("contacts", _check_contacts)):
        table = _Table(getattr(instance, name), folder / f"{name}.parquet")
        if table.rows.empty and name != "contacts":
            raise InputError(f"{table.path} has no rows; an instance needs at least one")
        check(table, instance)
    return instance
