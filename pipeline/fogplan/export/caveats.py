"""What would change the answer, in plain words, for the terminal and the report alike."""

from collections.abc import Iterable, Mapping

from fogplan import wording
from fogplan.export.palette import KINDS
from fogplan.results.stored_run import StoredRun

_MANY_TIMES = 3
_SAME_SHARE = 0.005  # of requests on time
_SAME_MEAN = 0.05  # of the cloud's delay or energy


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


def _radio(run: StoredRun) -> list[str]:
    if not run.is_on_disc:
        guess = (
            "Blocks stand in for buildings. They are a guess, and a pessimistic one beside rivers and fields."
        )
        return [guess] if run.buildings.are_blocks else []
    if run.head["settings"]["workload"].get("queues"):
        return ['The radio is a disc, which leaves out buildings; radio.propagation = "veins" adds them.']
    return ['The radio is a disc, which leaves out buildings, shared airtime and queues; see preset = "v2x".']


def remarks_on(run: StoredRun) -> list[str]:
    entries = [run.entries[name] for name in run.solved]
    counts = {kind: f"designated_{KINDS[kind].plural}" for kind in ("taxi", "bus")}
    designated = [kind for kind, key in counts.items() if any(entry.get(key) for entry in entries)]
    return [*designation(designated), *_radio(run)]
