"""A deployment's answer and the evidence in plain words, for the terminal and the report."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fogplan import wording
from fogplan.export.caveats import cloud_is_as_good, far_more_energy
from fogplan.export.maps.streets import rsu_label
from fogplan.export.terminal import ServiceFigures
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.window import clock
from fogplan.wording import money, percent

_USUAL_SHORTFALL = 0.02  # of the replay's on-time share, against the plan's
_OVERSHOOT = 0.02
_MOST_NAMED = 3
_DATE = re.compile(r"^\d+-\d+-\d+ ")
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


def _in_words(items: pd.DataFrame) -> str:
    rsus, buses, taxis = (items.loc[items["kind"] == kind, "count"] for kind in ("rsu", "bus", "taxi"))
    parts = {
        wording.sites(len(rsus), "rsu"): len(rsus),
        f"{wording.counted(len(buses), 'bus line')} ({wording.sites(buses.sum(), 'bus')})": len(buses),
        wording.sites(taxis.sum(), "taxi"): len(taxis),
    }
    return wording.series([text for text, number in parts.items() if number])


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
    def _items(self) -> pd.DataFrame:
        return self.deployment.purchase(self.deployment.recommended)

    @cached_property
    def _new_items(self) -> pd.DataFrame:
        return self._items[~self._items["installed"]]

    @cached_property
    def _groups(self) -> pd.DataFrame | None:
        return self.deployment.table("requirements")

    @property
    def _is_given(self) -> bool:
        return bool(self._head.get("evaluated"))

    @property
    def _target(self) -> float | None:
        return self._head["target"]["on_time"]

    @property
    def _budget(self) -> float | None:
        return self._head["target"]["budget"]

    @property
    def _misses_target(self) -> bool:
        return self._target is not None and self._head["on_time_share"] < self._target - 1e-9

    @property
    def _is_channel_full(self) -> bool:
        return self._head["lost"].get("channel_full", 0) > _USUAL_SHORTFALL / 2

    def _money(self, value: float) -> str:
        return money(round(value) if self._head.get("years") else value, self.deployment.run.currency)

    @property
    def purchase(self) -> str:
        """Such as `12 RSUs and 2 bus lines (9 buses)`."""
        return _in_words(self._new_items) or "nothing"

    @property
    def _equipment(self) -> str:
        """What is bought, with its price. If nothing is, what serves instead."""
        if len(self._new_items):
            years = self._head.get("years")
            period = f" over {wording.counted(years, 'year')}" if years else ""
            return f"{self.purchase} for {self._money(self._head['cost'])}{period}"
        return f"the {_in_words(self._items)} already installed" if len(self._items) else "the cloud alone"

    @property
    def answer(self) -> str:
        headline = self._verdict if self._is_given else self._advice
        said = [headline, self._requirements, self._neglected_services, self._installed]
        return " ".join(filter(None, said))

    @property
    def _on_time(self) -> str:
        return f"{percent(self._head['on_time_share'])} of requests are on time"

    @property
    def _verdict(self) -> str:
        said = f"With {self._equipment}, {self._on_time}."
        if self._target:
            said += (
                f" That {'misses' if self._misses_target else 'meets'} the target of {100 * self._target:g}%."
            )
        if self._budget is not None and self._head["cost"] > self._budget:
            said += f" It costs more than the budget of {self._money(self._budget)}."
        return said

    @property
    def _advice(self) -> str:
        head, with_it = self._head, f"With {self._equipment}, {self._on_time}."
        if self._target and self._misses_target:
            is_proven = head.get("enumerated") or head.get("limit") not in ("channel", "capacity")
            verb = "cannot be" if is_proven else "was not"
            missed = f"{100 * self._target:g}% on time {verb} reached{_LIMITS.get(head.get('limit', ''), '')}"
            if self._groups is not None:
                return f"{missed}. {with_it}"
            dearest = self.deployment.curve.iloc[-1]
            if (
                self._budget is None
                and dearest["planned_on_time_share"] > head["planned_on_time_share"] + 0.01
            ):
                return (
                    f"{missed}. {with_it} Each further node adds very little: the most found on the sample "
                    f"is {percent(dearest['planned_on_time_share'])}, for {self._money(dearest['cost'])}."
                )
            most = "the most" if is_proven else "the most found"
            return f"{missed}: {most} is {percent(head['on_time_share'])}, with {self._equipment}."
        if len(self._new_items):
            return f"Equip {self._equipment}, and {self._on_time}."
        if self._budget is not None and self._budget < head.get("cheapest_item", 0):
            return (
                f"The budget is below the cheapest node, at {self._money(head['cheapest_item'])}. {with_it}"
            )
        return f"Install nothing: with {self._equipment}, {self._on_time}."

    @property
    def _installed(self) -> str:
        owned = _in_words(self._items[self._items["installed"]])
        return f"The share includes the {owned} already installed." if owned and len(self._new_items) else ""

    @property
    def _requirements(self) -> str:
        if self._groups is None:
            return ""
        if (unmet := self._groups[~self._groups["met"]]).empty:
            return "Every requirement is met."
        said = []
        for name, groups in unmet.sort_values("on_time_share").groupby("requirement", sort=False)["group"]:
            more = [f"{len(groups) - _MOST_NAMED:,} more"] if len(groups) > _MOST_NAMED else []
            where = wording.series([*groups.head(_MOST_NAMED), *more])
            said.append(f"“{name}”" if where == name else f"“{name}” for {where}")
        return f"Not met: {'; '.join(said)}."

    @property
    def _neglected_services(self) -> str:
        services = self._head["services"]
        below = [
            f"“{each['name']}” has {percent(each['on_time_share'])}"
            for each in services
            if each["name"] in self._head.get("services_below", ())
        ]
        return f"But {wording.series(below)} on time." if 0 < len(below) < len(services) else ""

    @property
    def _when(self) -> str:
        days = self.deployment.table("days")
        return self.span if days is None else f"{_DATE.sub('', self.span)} on {len(days)} days"

    @property
    def evidence(self) -> str:
        head = self._head
        cloud = f", of which the cloud alone has {percent(head['cloud_only']['on_time_share'])} on time"
        said = [f"That is from a replay of all {round(head['requests']):,} requests of {self._when}"]
        said[0] += f"{cloud}." if len(self._items) else "."
        if (edge := head.get("mobile_edge_only")) is not None:
            said.append(
                f"A server inside the mobile network would give {percent(edge)}, with nothing bought."
            )
        if self._is_given:
            return " ".join([*said, f"The list is {head['evaluated']}."])
        if self._target is not None:
            said.append(f"The target is {100 * self._target:g}%.")
        elif self._budget is not None:
            said.append(f"The budget is {self._money(self._budget)}.")
        elif self._groups is None:
            said.append("With no target or budget set, this is the knee of the cost curve.")
        instants = wording.counted(head["instants"], "instant")
        said.append(f"On a sample of {instants}, the plan expected {percent(head['planned_on_time_share'])}.")
        return " ".join(said)

    @property
    def _bounded_claim(self) -> str:
        """What `least_cost` is the least cost of."""
        is_asked = "limit" in self._head and self._budget is None  # earlier releases bound the bought share
        if is_asked and self._groups is not None:
            return "meets the targets" + ("" if self._head["reached"] else " as far as they can be met")
        return "meets the target" if is_asked and self._target and self._head["reached"] else "does as well"

    @property
    def proof(self) -> str:
        head, claim = self._head, self._bounded_claim
        cost, least = head["cost"], head["least_cost"]
        if cost == 0 or self._is_given:
            return ""
        if head.get("enumerated"):
            best = f"no cheaper one {claim}" if self._budget is None else "none within the budget does better"
            said = [f"Every possible purchase was compared, and {best}."]
        elif not least:
            said = ["No bound was proven, so a cheaper layout may do as well."]
        elif least >= cost * (1 - 1e-9):
            said = [f"No cheaper layout {claim} on that sample."]
        else:
            more = f"{wording.gap_percent(cost / least - 1)} more than"
            more = more if cost < 2 * least else f"{np.ceil(10 * cost / least) / 10:g} times"
            said = [
                f"No layout {claim} on that sample for less than {self._money(np.floor(least))}, "
                f"so this one costs at most {more} the least."
            ]
            if self._is_channel_full:
                said.append(
                    "That bound leaves out how neighbours fill each other's channel, so much of the gap may "
                    "be its own."
                )
        if self._target and self._groups is None and head["on_time_share"] > self._target + _OVERSHOOT:
            said.append("It overshoots the target, as nodes come whole.")
        return " ".join(said)

    @property
    def losses(self) -> list[tuple[str, float]]:
        """Each reason for late requests, with its share of all requests."""
        lost, reasons = self._head["lost"], dict(_REASONS)
        if self._is_given:
            reasons["out_of_reach"] = "no node of the list could serve them in time"
        if self._head.get("limit") == "client_load":
            reasons["overloaded"] = "one client's load is more than any node may take"
        return [(words, lost[key]) for key, words in reasons.items() if lost.get(key, 0) >= 5e-5]

    @property
    def cautions(self) -> list[str]:
        head, said = self._head, []
        if self._misses_target and self.losses:
            parts = [f"{percent(share)} because {reason}" for reason, share in self.losses]
            said.append(f"On the sample, these shares of all requests are late: {'; '.join(parts)}.")
        if (
            head["planned_on_time_share"] - head["on_time_share"] > _USUAL_SHORTFALL
            and head["requests"] > 1e5
            and not self._is_given
        ):
            said.append(
                "The replay falls well short of the plan, so the sample may be too small. "
                "A higher deploy.instants may find a better layout."
            )
        if len(self._new_items):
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
        if self._is_given:
            return ""
        alone, cost, kinds = self._head["rsus_only"], self._head["cost"], set(self._new_items["kind"])
        fleet = wording.series(
            [name for kind, name in (("bus", "buses"), ("taxi", "taxis")) if kind in kinds]
        )
        if alone is None:
            return "The traffic has no bus line or taxi to equip, so only RSUs were considered."
        if not fleet:
            return "No bus line or taxi is worth its price here, so they save nothing."
        if not (self.deployment.candidates["kind"] == "rsu").any():
            return "There is no RSU site to compare with."
        owned = len(self._items.query("installed and kind == 'rsu'"))
        rsus = f"{wording.sites(alone['rsus'] - owned, 'rsu')} for {self._money(alone['cost'])}"
        if not alone["reached"]:
            most = percent(alone.get("on_time_share") or alone["planned_on_time_share"])
            if self._is_channel_full:  # then the search may miss
                return f"With RSUs alone, the most found is {most} on time, with {rsus}."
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
            f"If the whole year were like {self._when}, the requests would take "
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
