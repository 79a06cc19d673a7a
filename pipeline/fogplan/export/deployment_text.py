"""What is said of a deployment: its answer in plain words, and the summaries in the terminal."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan import wording
from fogplan.export.caveats import cloud_is_as_good, far_more_energy
from fogplan.export.terminal import ServiceFigures, counts, describe_caveats, describe_service, paragraphs
from fogplan.replay.table import FILE, PLANNED
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.window import clock
from fogplan.wording import money, percent

_USUAL_SHORTFALL = 0.02  # of the replay's on-time share, against the plan's
_REASONS = {
    "out_of_reach": "no candidate could serve them in time",
    "not_equipped": "a candidate could serve them, but is not bought",
    "overloaded": "a node could serve them, but is full",
}


def purchase_labels(deployment: StoredDeployment, rows: pd.DataFrame) -> pd.Series:
    """What a buyer calls each site. The id of a junction would tell them nothing."""
    is_listed = bool(deployment.run.head["settings"]["rsus"].get("file"))

    def label(name: str, kind: str, streets: str) -> str:
        if kind != "rsu":
            return f"Bus line {name}" if kind == "bus" else "Taxis"
        if is_listed:
            return f"{streets} ({name})" if streets and streets != name else name
        return streets or "A junction of unnamed roads"

    return pd.Series(
        list(map(label, rows["name"], rows["kind"], rows["streets"].fillna(""))), rows.index, "str"
    )


@dataclass(frozen=True, eq=False)
class DeploymentAdvice:
    """Each property is a sentence or a few, unless it says otherwise."""

    deployment: StoredDeployment

    @property
    def _head(self) -> dict:
        return self.deployment.head

    @property
    def span(self) -> str:
        """Such as `00:00–24:00`."""
        return wording.window_title(self.deployment.name)

    @cached_property
    def shopping_list(self) -> pd.DataFrame:
        """The recommended purchase with a `label`, a `number` and a `position`: the fleet, then the RSUs."""
        rows = self.deployment.purchase(self.deployment.recommended)
        position = [
            "" if np.isnan(lat) else f"{lat:.5f}, {lon:.5f}"
            for lat, lon in rows[["lat", "lon"]].to_numpy(float)
        ]
        rows = rows.assign(
            label=purchase_labels(self.deployment, rows), number=rows["count"], position=position
        )
        order = rows.assign(is_rsu=rows["kind"] == "rsu", unnamed=rows["streets"].fillna("") == "")
        return rows.loc[order.sort_values(["installed", "is_rsu", "unnamed", "label"]).index]

    @property
    def purchase(self) -> str:
        """Such as `12 RSUs and 2 bus lines (9 buses)`."""
        new = self.shopping_list[~self.shopping_list["installed"]]
        rsus, buses, taxis = (new.loc[new["kind"] == kind, "count"] for kind in ("rsu", "bus", "taxi"))
        parts = {
            wording.sites(len(rsus), "rsu"): len(rsus),
            f"{wording.counted(len(buses), 'bus line')} ({wording.sites(buses.sum(), 'bus')})": len(buses),
            wording.sites(taxis.sum(), "taxi"): len(taxis),
        }
        return wording.series([text for text, number in parts.items() if number]) or "nothing"

    @property
    def answer(self) -> str:
        head, kept = self._head, self.shopping_list["installed"].sum()
        share, cost, target = percent(head["on_time_share"]), money(head["cost"]), head["target"]["on_time"]
        if target and not head["reached"]:
            bought = "nothing bought" if self.purchase == "nothing" else f"{self.purchase} for {cost}"
            return f"{100 * target:g}% on time cannot be reached: the most is {share}, with {bought}."
        if self.purchase != "nothing":
            return f"Equip {self.purchase} for {cost}, and {share} of requests are on time."
        serving = f"the {wording.sites(kept, 'rsu')} already installed" if kept else "the cloud alone"
        return f"Install nothing: with {serving}, {share} of requests are on time."

    @property
    def evidence(self) -> str:
        head, (on_time, budget) = self._head, (self._head["target"][key] for key in ("on_time", "budget"))
        if on_time is not None:
            goal = f"The target is {100 * on_time:g}%."
        elif budget is not None:
            goal = f"The budget is {money(budget)}."
        else:
            goal = "With no target or budget set, this is the knee of the cost curve."
        return (
            f"That is from a replay of all {round(head['requests']):,} requests of {self.span}, of which the "
            f"cloud alone has {percent(head['cloud_only']['on_time_share'])} on time. {goal} "
            f"On a sample of {wording.counted(head['instants'], 'instant')}, the plan expected "
            f"{percent(head['planned_on_time_share'])}."
        )

    @property
    def proof(self) -> str:
        cost, least = self._head["cost"], self._head["least_cost"]
        if cost == 0:
            return ""
        if not least:
            return "No bound was proven, so a cheaper layout may do as well."
        if least >= cost * (1 - 1e-9):
            return "No cheaper layout does as well on that sample."
        return (
            f"No layout does as well on that sample for less than {money(np.floor(least))}, "
            f"so this one costs at most {wording.gap_percent(cost / least - 1)} more than the least."
        )

    @property
    def losses(self) -> list[tuple[str, float]]:
        """Each reason for late requests, with its share of all requests."""
        lost = self._head["lost"]
        return [(words, lost[key]) for key, words in _REASONS.items() if lost.get(key)]

    @property
    def cautions(self) -> list[str]:
        head, said = self._head, []
        if not head["reached"] and self.losses:
            parts = [f"{percent(share)} because {reason}" for reason, share in self.losses]
            said.append(f"On the sample, these shares of all requests are late: {'; '.join(parts)}.")
        if head["planned_on_time_share"] - head["on_time_share"] > _USUAL_SHORTFALL:
            said.append(
                "The replay falls well short of the plan, so the sample may be too small. "
                "A higher deploy.instants may find a better layout."
            )
        if self.purchase != "nothing":
            said += cloud_is_as_good(head, head["cloud_only"])
            said += far_more_energy(head["yearly_kwh"], head["cloud_only"]["yearly_kwh"])
        return said

    @property
    def worst_hour(self) -> str:
        worst = self._head["worst_hour"]
        return (
            f"The worst hour is {clock(worst['start_s'])}–{clock(worst['end_s'])}, with "
            f"{percent(worst['on_time_share'])} of its {round(worst['requests']):,} requests on time."
        )

    @property
    def savings(self) -> str:
        alone, cost, kinds = self._head["rsus_only"], self._head["cost"], set(self.shopping_list["kind"])
        if alone is None:
            return "The traffic has no bus line or taxi to equip, so only RSUs were considered."
        if not (
            fleet := wording.series(
                [name for kind, name in (("bus", "buses"), ("taxi", "taxis")) if kind in kinds]
            )
        ):
            return "No bus line or taxi is worth its price here, so they save nothing."
        rsus = f"{wording.sites(alone['rsus'], 'rsu')} for {money(alone['cost'])}"
        if not alone["reached"]:
            most = percent(alone.get("on_time_share") or alone["planned_on_time_share"])
            return f"RSUs alone cannot give this service. The most is {most} on time, with {rsus}."
        if alone["cost"] <= cost:
            return f"RSUs alone give the same service with {rsus}, so the {fleet} save nothing."
        return (
            f"The same service with RSUs alone takes {rsus}. So the {fleet} save "
            f"{money(alone['cost'] - cost)}, or {1 - cost / alone['cost']:.0%}."
        )

    @property
    def energy(self) -> str:
        head = self._head
        ours, cloud, nodes = head["yearly_kwh"], head["cloud_only"]["yearly_kwh"], head["yearly_node_kwh"]
        return (
            f"If the whole year were like {self.span}, the requests would take "
            f"{wording.significant(ours)} kWh a year, "
            f"against {wording.significant(cloud)} kWh with the cloud only ({wording.change(ours, cloud)}). "
            f"The nodes themselves draw {wording.significant(nodes)} kWh of that."
        )

    @property
    def services(self) -> list[ServiceFigures]:
        deadlines = {
            each["name"]: each["deadline_ms"] for each in self.deployment.run.head["settings"]["services"]
        }
        return [
            ServiceFigures(
                each["name"], deadlines[each["name"]], each["on_time_share"], each["cloud_only_on_time_share"]
            )
            for each in self._head["services"]
            if each["name"] in deadlines and each["requests"]
        ]


_MOST_ROWS = 12


def _shopping_list(advice: DeploymentAdvice) -> list[str]:
    rows = advice.shopping_list[~advice.shopping_list["installed"]]
    shown = len(rows) if len(rows) <= _MOST_ROWS else _MOST_ROWS - 1
    lines = [
        f"{money(row.cost):>11}  {row.label}: {row.number} × {row.node_type} with {row.link_type}"
        for row in rows.head(shown).itertuples()
    ]
    rest = rows["cost"].iloc[shown:]
    return lines + ([f"{money(rest.sum()):>11}  and {len(rest):,} more"] if len(rest) else [])


def describe_deployment(folder: Path) -> str:
    run = StoredRun(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
    advice = DeploymentAdvice(StoredDeployment(run))
    findings = [
        advice.evidence,
        *advice.cautions,
        advice.proof,
        advice.worst_hour,
        advice.savings,
        advice.energy,
    ]
    findings += map(describe_service, advice.services)
    files = (
        f"The shopping list is {run.folder / 'purchase.csv'}. "
        f"Open {run.folder / 'report.html'}, or {run.folder / 'plan.gpkg'} in a GIS."
    )
    lines = [*paragraphs([advice.answer]), *_shopping_list(advice), ""]
    lines += [
        *paragraphs(filter(None, findings), "  "),
        "",
        *describe_caveats(run, advice.deployment),
        *counts(run),
    ]
    return "\n".join([*lines, files])


def describe_picked_layout(deployment: StoredDeployment, layout: int) -> str:
    point = deployment.curve.set_index("layout").loc[layout]
    share = percent(point.planned_on_time_share)
    return f"Layout {layout}: cost {money(point.cost)}, {share} on time as planned."


def describe_deployment_replay(folder: Path, table: pd.DataFrame) -> str:
    row = table.iloc[0]
    met = "the planned traffic" if row.traffic == PLANNED else f"other traffic ({row.traffic})"
    said = [
        f"Layout {row.layout} has {percent(row.on_time_share)} on time, of {row.requests:,} requests "
        f"of {met} in {wording.window_title(row.window)}. "
        f"The plan expected {percent(row.planned_on_time_share)}.",
        f"The worst hour is {row.worst_hour}, with {percent(row.worst_hour_on_time_share)} on time.",
    ]
    if row.absent_vfns:
        said.append(
            f"This traffic has no vehicle for {row.absent_vfns:,} of the {row.vfns:,} bus and taxi nodes."
        )
    return "\n".join([*paragraphs(said), f"The figures are in {folder / FILE} and in the report."])
