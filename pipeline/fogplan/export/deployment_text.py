"""What is said of a deployment: its answer in plain words, and the summaries in the terminal."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan import wording
from fogplan.export.caveats import cloud_is_as_good, far_more_energy
from fogplan.export.maps.streets import rsu_label
from fogplan.export.terminal import ServiceFigures, counts, describe_caveats, describe_service, paragraphs
from fogplan.replay.table import FILE, PLANNED
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.window import clock
from fogplan.wording import money, percent

_USUAL_SHORTFALL = 0.02  # of the replay's on-time share, against the plan's
_OVERSHOOT = 0.02
_REASONS = {
    "out_of_reach": "no candidate could serve them in time",
    "not_equipped": "a candidate could serve them, but is not bought",
    "overloaded": "a node could serve them, but is full",
    "channel_full": "a node could serve them, but the channel is full",
}
_LIMITS = {
    "reach": ", because too much of the traffic is out of every candidate's reach",
    "client_load": ", because one client's load is more than any node may take",
    "capacity": ", because the nodes are full",
    "channel": ", because the channel is full",
}


def purchase_labels(deployment: StoredDeployment, rows: pd.DataFrame) -> pd.Series:
    """What a buyer calls each site."""
    rsus, is_given = deployment.run.head["settings"]["rsus"], bool(deployment.head.get("evaluated"))

    def label(name: str, kind: str, streets: str) -> str:
        if kind != "rsu":
            return f"Bus line {name}" if kind == "bus" else "Taxis"
        return rsu_label(name, streets, rsus, is_given=is_given)

    labels = pd.Series(
        list(map(label, rows["name"], rows["kind"], rows["streets"].fillna(""))), rows.index, "str"
    )
    return labels.mask(rows["generated"], labels + " (generated)") if "generated" in rows else labels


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

    def _money(self, value: float) -> str:
        return money(value, self.deployment.run.currency)

    @property
    def _price(self) -> str:
        years = self._head.get("years")
        return self._money(round(self._head["cost"]) if years else self._head["cost"]) + (
            f" over {wording.counted(years, 'year')}" if years else ""
        )

    @property
    def answer(self) -> str:
        return " ".join(filter(None, [self._headline, self._requirements, self._neglected_services]))

    @property
    def _headline(self) -> str:
        head, kept = self._head, self.shopping_list["installed"].sum()
        share, (target, budget) = (
            percent(head["on_time_share"]),
            (head["target"][key] for key in ("on_time", "budget")),
        )
        serving = f"the {wording.counted(kept, 'item')} already installed" if kept else "the cloud alone"
        if kept and (self.shopping_list["kind"][self.shopping_list["installed"]] == "rsu").all():
            serving = f"the {wording.sites(kept, 'rsu')} already installed"
        bought = serving if self.purchase == "nothing" else f"{self.purchase} for {self._price}"
        is_missed = target and head["on_time_share"] < target - 1e-9
        if head.get("evaluated"):
            verdict = (
                f" That {'misses' if is_missed else 'meets'} the target of {100 * target:g}%."
                if target
                else ""
            )
            verdict += " It costs more than the budget." * (budget is not None and head["cost"] > budget)
            return f"With {bought}, {share} of requests are on time.{verdict}"
        if is_missed:
            missed = f"{100 * target:g}% on time cannot be reached{_LIMITS.get(head.get('limit', ''), '')}"
            if self.deployment.table("requirements") is not None:
                return f"{missed}. With {bought}, {share} of requests are on time."
            return (
                f"{missed}: the most {'found ' * (head.get('limit') in ('channel', 'capacity'))}is "
                f"{share}, with {bought}."
            )
        if self.purchase != "nothing":
            return f"Equip {bought}, and {share} of requests are on time."
        if budget is not None and budget < head.get("cheapest_item", 0):
            return (
                f"The budget is below the cheapest node, at {self._money(head['cheapest_item'])}. "
                f"With {serving}, {share} of requests are on time."
            )
        return f"Install nothing: with {serving}, {share} of requests are on time."

    @property
    def _requirements(self) -> str:
        if (groups := self.deployment.table("requirements")) is None:
            return ""
        if not (unmet := int((~groups["met"]).sum())):
            return "Every requirement is met."
        return (
            f"{unmet:,} of the {wording.counted(len(groups), 'required share')} "
            f"{'is' if unmet == 1 else 'are'} not met."
        )

    @property
    def _neglected_services(self) -> str:
        below = [
            each for each in self._head["services"] if each["name"] in self._head.get("services_below", ())
        ]
        shares = [f"only {percent(each['on_time_share'])} of “{each['name']}”" for each in below]
        return (
            f"But {wording.series(shares)} is on time."
            if 0 < len(below) < len(self._head["services"])
            else ""
        )

    @property
    def evidence(self) -> str:
        head, (on_time, budget) = self._head, (self._head["target"][key] for key in ("on_time", "budget"))
        days = self.deployment.table("days")
        said = [
            f"That is from a replay of all {round(head['requests']):,} requests of {self.span}"
            f"{'' if days is None else f' on {len(days)} days'}, of which the cloud alone has "
            f"{percent(head['cloud_only']['on_time_share'])} on time."
        ]
        if (edge := head.get("mobile_edge_only")) is not None:
            said.append(
                f"A server inside the mobile network would give {percent(edge)}, with nothing bought."
            )
        if head.get("evaluated"):
            return " ".join([f"The list is {head['evaluated']}.", *said])
        if on_time is not None:
            said.append(f"The target is {100 * on_time:g}%.")
        elif budget is not None:
            said.append(f"The budget is {self._money(budget)}.")
        elif self.deployment.table("requirements") is None:
            said.append("With no target or budget set, this is the knee of the cost curve.")
        instants = wording.counted(head["instants"], "instant")
        return " ".join(
            [*said, f"On a sample of {instants}, the plan expected {percent(head['planned_on_time_share'])}."]
        )

    @property
    def proof(self) -> str:
        head = self._head
        cost, least, target = head["cost"], head["least_cost"], head["target"]["on_time"]
        if cost == 0 or head.get("evaluated"):
            return ""
        overshoot = " It overshoots the target, as nodes come whole." * bool(
            target and head["on_time_share"] > target + _OVERSHOOT
        )
        if head.get("enumerated"):
            return f"Every possible purchase was compared, and no cheaper one does what was asked.{overshoot}"
        if not least:
            return "No bound was proven, so a cheaper layout may do as well."
        does = "does as well"
        if (
            "limit" in head and head["target"]["budget"] is None
        ):  # earlier releases bound the share that was bought
            if self.deployment.table("requirements") is not None:
                does = (
                    "meets the targets" if head["reached"] else "meets the targets as far as they can be met"
                )
            elif target and head["reached"]:
                does = "meets the target"
        if least >= cost * (1 - 1e-9):
            return f"No cheaper layout {does} on that sample."
        said = (
            f"No layout {does} on that sample for less than {self._money(np.floor(least))}, "
            f"so this one costs at most {wording.gap_percent(cost / least - 1)} more than the least."
        )
        said += overshoot
        if head["lost"].get("channel_full", 0) > _USUAL_SHORTFALL / 2:
            said += (
                " That bound leaves out how neighbours fill each other's channel, so much of the gap may "
                "be its own."
            )
        return said

    @property
    def losses(self) -> list[tuple[str, float]]:
        """Each reason for late requests, with its share of all requests."""
        lost, reasons = self._head["lost"], dict(_REASONS)
        if self._head.get("evaluated"):
            reasons["out_of_reach"] = "no node of the list could serve them in time"
        if self._head.get("limit") == "client_load":
            reasons["overloaded"] = "one client's load is more than any node may take"
        return [(words, lost[key]) for key, words in reasons.items() if lost.get(key, 0) >= 5e-5]

    @property
    def cautions(self) -> list[str]:
        head, said = self._head, []
        if not head["reached"] and self.losses:
            parts = [f"{percent(share)} because {reason}" for reason, share in self.losses]
            said.append(f"On the sample, these shares of all requests are late: {'; '.join(parts)}.")
        if (
            head["planned_on_time_share"] - head["on_time_share"] > _USUAL_SHORTFALL
            and head["requests"] > 1e5
        ):
            said.append(
                "The replay falls well short of the plan, so the sample may be too small. "
                "A higher deploy.instants may find a better layout."
            )
        if self.purchase != "nothing":
            said += cloud_is_as_good(head, head["cloud_only"])
            said += far_more_energy(head["yearly_kwh"], head["cloud_only"]["yearly_kwh"])
        return said

    @property
    def stages(self) -> list[str]:
        stages = self.deployment.table("stages")
        return [
            f"Stage {row.stage}: {self._money(row.cost)} in all gives {percent(row.on_time_share)} on time; "
            f"with nothing to follow, that budget could give {percent(row.best_share)}."
            for row in (() if stages is None else stages.itertuples())
        ]

    @property
    def days(self) -> list[str]:
        days = self.deployment.table("days")
        return [
            f"{row.day}: {percent(row.on_time_share)} on time"
            + (
                ""
                if np.isnan(row.held_out_share)
                else f", or {percent(row.held_out_share)} if planned without it"
            )
            for row in (() if days is None else days.itertuples())
        ]

    @property
    def worst_hour(self) -> str:
        worst = self._head["worst_hour"]
        return (
            f"The worst hour is {clock(worst['start_s'])}–{clock(worst['end_s'])}, with "
            f"{percent(worst['on_time_share'])} of its {round(worst['requests']):,} requests on time."
        )

    @property
    def savings(self) -> str:
        alone, cost, new = (
            self._head["rsus_only"],
            self._head["cost"],
            self.shopping_list.query("not installed"),
        )
        kinds = set(new["kind"])
        if self._head.get("evaluated"):
            return ""
        if alone is None:
            return "The traffic has no bus line or taxi to equip, so only RSUs were considered."
        if not (
            fleet := wording.series(
                [name for kind, name in (("bus", "buses"), ("taxi", "taxis")) if kind in kinds]
            )
        ):
            return "No bus line or taxi is worth its price here, so they save nothing."
        if not (self.deployment.sites["kind"] == "rsu").any():
            return "There is no RSU site to compare with."
        rsus = f"{wording.sites(alone['rsus'], 'rsu')} for {self._money(alone['cost'])}"
        if not alone["reached"]:
            most = percent(alone.get("on_time_share") or alone["planned_on_time_share"])
            return f"RSUs alone cannot give this service. The most is {most} on time, with {rsus}."
        if alone["cost"] <= cost:
            return f"RSUs alone give the same service with {rsus}, so the {fleet} save nothing."
        return (
            f"The same service with RSUs alone takes {rsus}. So the {fleet} save "
            f"{self._money(alone['cost'] - cost)}, or {1 - cost / alone['cost']:.0%}."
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
    findings += [*map(describe_service, advice.services), *advice.stages, *advice.days]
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
    return f"Layout {layout}: cost {money(point.cost, deployment.run.currency)}, {share} on time as planned."


def describe_deployment_replay(folder: Path, table: pd.DataFrame) -> str:
    row = table.iloc[0]
    traffic, _, options = row.traffic.partition(", ")
    met = (
        f"the planned traffic{f' ({options})' if options else ''}"
        if traffic == PLANNED
        else f"other traffic ({row.traffic})"
    )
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
