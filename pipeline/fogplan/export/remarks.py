"""What a reader must know of how a run was modelled, for the terminal and the report alike."""

from collections.abc import Iterable

from fogplan import wording
from fogplan.export.palette import KINDS
from fogplan.results.stored_run import StoredRun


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
