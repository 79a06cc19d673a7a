"""What would change the answer, in plain words, for the terminal and the report alike."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from typing import NamedTuple

from fogplan import wording
from fogplan.export.palette import KINDS
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.wording import percent

_MANY_TIMES = 3
_SAME_SHARE = 0.005  # of requests on time
_SAME_MEAN = 0.05  # of the cloud's delay or energy
_MOST_NAMED = 3


class Caveat(NamedTuple):
    topic: str
    text: str
    section: str = ""  # the id of the report's section that has the figures


def _on_time_share(figures: Mapping[str, float]) -> float:
    """Format version 1 knows only the missed deadlines."""
    return figures["on_time_share"] if "on_time_share" in figures else 1 - figures["deadline_miss_share"]


def cloud_is_as_good(ours: Mapping[str, float], cloud: Mapping[str, float]) -> list[str]:
    def is_lower(figure: str) -> bool:
        return figure in ours and figure in cloud and ours[figure] < (1 - _SAME_MEAN) * cloud[figure]

    if _on_time_share(ours) - _on_time_share(cloud) >= _SAME_SHARE:
        return []
    if is_lower("delay_ms"):
        return [
            "For the deadlines the cloud alone is as good: the nodes make requests quicker, but put hardly "
            "any more of them on time. If only deadlines count, install nothing."
        ]
    ending = "; the nodes only save energy." if is_lower("energy_j") else ", so consider installing nothing."
    return [f"The cloud alone is about as good{ending}"]


def far_more_energy(ours: float, cloud: float) -> list[str]:
    if not ours >= _MANY_TIMES * cloud > 0:
        return []
    return [f"This takes {ours / cloud:,.1f} times the energy of the cloud alone."]


def designation(kinds: Iterable[str]) -> list[str]:
    """The sentence for the kinds of site that ordinary vehicles stand in for, if there are any."""
    named = [look.plural for kind, look in KINDS.items() if kind in set(kinds)]
    said = (
        f"The {wording.series(named)} are designated: ordinary vehicles stand in where the traffic has none."
    )
    return [said] if named else []


def _unmet_requirements(deployment: StoredDeployment) -> Iterator[Caveat]:
    groups = deployment.table("requirements")
    if groups is None:
        return
    for name, own in groups.groupby("requirement", sort=False):
        unmet = own[~own["met"]].sort_values("on_time_share")
        if unmet.empty:
            continue
        said = [f"It asks for {100 * own['target'].iloc[0]:g}% on time."]
        if len(unmet) > _MOST_NAMED:
            said.append(f"That is missed in {len(unmet):,} of {len(own):,} cases, most of all in these.")
        for reason, alike in unmet.head(_MOST_NAMED).groupby("reason", sort=False):
            got = [
                f"{row.group if len(own) > 1 else 'It'} gets {percent(row.on_time_share)}"
                for row in alike.itertuples()
            ]
            said.append(f"{wording.series(got)}{f': {reason}' if reason else ''}.")
        yield Caveat(f"Unmet: {name}", " ".join(said), "requirements")


def _neglected_services(deployment: StoredDeployment) -> Iterator[Caveat]:
    for service in deployment.head["services"]:
        if service["name"] in (deployment.head.get("services_below") or ()):
            text = (
                f"“{service['name']}” has only {percent(service['on_time_share'])} of its requests on time. "
                "The target counts all services together; a requirement for it would change the purchase."
            )
            yield Caveat("Services", text, "services")


def _what_if(deployment: StoredDeployment) -> Iterator[Caveat]:
    cases, groups = deployment.table("what_if"), deployment.table("requirements")
    if cases is None or len(cases) < 2:
        return
    planned, others = cases["on_time_share"].iloc[0], cases.iloc[1:]
    worst = others.sort_values("on_time_share").iloc[0]
    if planned - worst["on_time_share"] >= _SAME_SHARE:
        text = (
            f"Of the cases tried, “{worst['case']}” hurts most: the share on time falls from "
            f"{percent(planned)} to {percent(worst['on_time_share'])}."
        )
        yield Caveat("What if", text, "what-if")
    enough = deployment.head["target"]["on_time"] or planned
    strictest = max(enough, 0 if groups is None else groups["target"].max())
    if deployment.head["cost"] > 0:
        for row in others[others["cloud_only"] >= enough].itertuples():
            verdict = (
                "so nothing need be bought"
                if row.cloud_only >= strictest
                else "so only the strictest requirements call for any"
            )
            text = f"With {row.case}, {percent(row.cloud_only)} are on time without any unit, {verdict}."
            yield Caveat("What if", text, "what-if")


def _generated_fleet(deployment: StoredDeployment) -> Iterator[Caveat]:
    bought = deployment.purchase(deployment.recommended)
    kinds = set(bought["kind"][bought["generated"]]) if "generated" in bought else set()
    if named := [name for kind, name in (("bus", "bus lines"), ("taxi", "taxis")) if kind in kinds]:
        text = (
            f"The {wording.series(named)} in the list are generated. Plan with the real fleet before buying."
        )
        yield Caveat("Fleet", text)


def _designated_fleet(run: StoredRun) -> Iterator[Caveat]:
    entries = [run.entries[name] for name in run.solved]
    kinds = [kind for kind in KINDS if any(each.get(f"designated_{KINDS[kind].plural}") for each in entries)]
    return (Caveat("Fleet", text) for text in designation(kinds))


def _radio(run: StoredRun) -> Iterator[Caveat]:
    settings = run.head["settings"]
    if run.is_on_disc:
        left_out = (
            "buildings" if settings["workload"].get("queues") else "buildings, shared airtime and queues"
        )
        text = f"It is a disc, which leaves out {left_out}. Real units will reach less far and serve fewer."
        yield Caveat("Radio", text, "assumptions")
    elif run.buildings.are_blocks:
        text = (
            "They are a guess: all land between the roads is taken to be built up. Beside rivers and fields, "
            "units will reach further, and fewer may do."
        )
        yield Caveat("Buildings", text)
    if settings.get("preset") == "v2x":
        text = (
            "The preset v2x gives hazard messages 20 ms, where the standard allows messages of their size "
            "100 ms, which the cloud alone can meet. It also takes the radios of different units not to "
            "disturb each other, which is too hopeful in dense traffic."
        )
        is_kept = any((each["name"], each["deadline_ms"]) == ("hazards", 20) for each in settings["services"])
        if is_kept:
            yield Caveat("Deadline", text, "assumptions")


def _neighbours(run: StoredRun) -> Iterator[Caveat]:
    if any(link.get("access") == "csma" for link in run.head["settings"].get("link_types", ())):
        text = (
            "This plan counts only each unit's own clients, and leaves out the neighbours that share its "
            "channel. In dense traffic fewer requests will be on time; a replay shows how many."
        )
        yield Caveat("Channel", text)


def _traffic(run: StoredRun) -> Iterator[Caveat]:
    if (run.head.get("traffic") or {}).get("mesoscopic"):
        text = "It is simulated as queues on each road (mesoscopic), so a car's place along a road is rough."
        yield Caveat("Traffic", text)


def _warnings(run: StoredRun) -> Iterator[Caveat]:
    table = tomllib.loads((files(__package__) / "reworded_warnings.toml").read_text(encoding="utf-8"))
    unsaid = run.head.get("warnings", [])
    for topic, texts in table.items():
        for pattern, text in texts.items():
            matches = [found for warning in unsaid if (found := re.search(pattern, warning))]
            unsaid = [warning for warning in unsaid if not re.search(pattern, warning)]
            yield from (Caveat(topic, found.expand(text)) for found in matches[:1] if text)
    if unsaid:
        remarks = wording.counted(len(unsaid), "further warning")
        yield Caveat("Inputs", f"Whoever prepared them should check {remarks}, which run.json lists.")


def caveats_of(run: StoredRun, deployment: StoredDeployment | None = None) -> list[Caveat]:
    """One for each topic, the weightiest first. `deployment` is the run's, if it is one."""
    found: list[Caveat] = []
    if deployment:
        for find in (_unmet_requirements, _neglected_services, _what_if, _generated_fleet):
            found += find(deployment)
    else:
        found += _neighbours(run)
    for find_in_run in (_radio, _traffic, _designated_fleet, _warnings):
        found += find_in_run(run)
    topics: dict[str, list[Caveat]] = {}
    for caveat in dict.fromkeys(found):
        topics.setdefault(caveat.topic, []).append(caveat)
    return [alike[0]._replace(text=" ".join(each.text for each in alike)) for alike in topics.values()]
