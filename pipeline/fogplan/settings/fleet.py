"""The `[fleet]` section: which vehicles can carry a node."""

import datetime
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field

from fogplan.settings.base import Count, File, OneOrMany, Patterns, Section, Share
from fogplan.settings.hardware import LinkType, NodeType
from fogplan.settings.inputs import TraceSettings


def _regular_expression(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError) as error:
        raise ValueError(f"{pattern!r} is no regular expression ({error}); try '^[^_]+'") from None
    return pattern


def _day(value: Any) -> datetime.date:
    """Also 20240514, as a feed writes it, which pydantic would take for seconds since 1970."""
    try:
        return datetime.date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{value} is not a date; write it as 2024-05-14") from None


class LineHardware(Section):
    """What the buses of an equipped line carry."""

    node_type: str = ""
    """The name of a node type for buses. By default the cheapest."""
    link_type: str = ""
    """The name of a link type. By default the cheapest."""


def _by_line(value: Any) -> Any:
    """Names alone have the cheapest hardware, and a hardware that is only a name is a node type."""
    if isinstance(value, dict):
        return {str(line): {"node_type": own} if isinstance(own, str) else own for line, own in value.items()}
    names = value if isinstance(value, list | tuple) else [value]
    if any(type(name) not in (str, int) for name in names):
        raise ValueError('write a list such as ["7", "N1"], or a table such as {"7" = {node_type = "NAME"}}')
    return {str(name): {} for name in names}


ByLine = Annotated[dict[str, LineHardware], BeforeValidator(_by_line)]
PerSpan = Annotated[tuple[Count, ...], OneOrMany]


class FleetSettings(TraceSettings):
    """Which vehicles are taxis, buses and clients. A `trace` here is laid over the traffic."""

    taxis: PerSpan = ()
    """Clients to designate as taxis in each window that has none. A list gives a number for each span."""
    buses: PerSpan = ()
    """Clients to designate as buses, in the same way."""
    taxi_share: Share = 0.05
    """The share of clients designated as taxis if the scenario has no fleet, no patterns and no such
    numbers."""
    bus_share: Share = 0.02
    """The same for buses."""
    taxi_types: Patterns = ()
    """Vehicle types that are taxis: a pattern such as `"cab*"`, or a list."""
    bus_types: Patterns = ()
    """Vehicle types that are buses, as patterns."""
    taxi_ids: Patterns = ()
    """Vehicle ids that are taxis, as patterns."""
    bus_ids: Patterns = ()
    """Vehicle ids that are buses, as patterns."""
    line_pattern: Annotated[str, AfterValidator(_regular_expression)] | None = None
    """A regular expression that finds a bus's line in the line's name, or else in the bus's id."""
    equipped_lines: ByLine = Field(default_factory=dict)
    """Bus lines that have nodes already: a list of names, or a table from each name to its hardware."""
    host_while_parked: bool = False
    """Let a purchase count on taxis and buses that are parked, or that stand for over half an hour."""
    are_clients: bool = False
    """Taxis and buses make requests too."""
    client_weight: Annotated[float, Field(ge=1)] = 1.0
    """How many vehicles each client stands for, where the traffic is a sample."""
    max_clients: Annotated[int, Field(ge=1)] | None = None
    """Keep only this many clients in each window, drawn from the seed."""
    gtfs: File | None = None
    """A GTFS feed: a zip file or a folder."""
    date: Annotated[datetime.date, BeforeValidator(_day)] | None = None
    """The day to take from the feed, or from a dated fleet trace. By default the trace's, or a typical
    weekday."""
    trace_kind: Literal["taxi", "bus"] = "taxi"
    """What the vehicles of the fleet's trace are, where no type or pattern says."""
    trace_shift_s: float = 0.0
    """Seconds added to the times of the fleet's trace."""

    def check_hardware(self, node_types: Sequence[NodeType], link_types: Sequence[LinkType]) -> None:
        """The equipped lines must carry hardware that the scenario has for buses."""
        choices = {
            "node_type": [node.name for node in node_types if "bus" in node.hosts],
            "link_type": [link.name for link in link_types],
        }
        for line, hardware in self.equipped_lines.items():
            for key, names in choices.items():
                if (name := getattr(hardware, key) or next(iter(names), "")) not in names:
                    raise ValueError(
                        f"fleet.equipped_lines gives line {line!r} the {key} {name!r}; "
                        f"use one that the scenario has for buses ({', '.join(names) or 'it has none'})"
                    )

    def for_span(self, span: int) -> Self:
        """The same settings with the counts of one of `[windows] spans`."""
        counts = {"taxis": self.taxis, "buses": self.buses}
        return self.model_copy(update={key: (each[span],) for key, each in counts.items() if len(each) > 1})

    def without_stand_ins(self) -> Self:
        """The same settings, with no car designated as a taxi or a bus."""
        return self.model_copy(update={"taxis": (), "buses": (), "taxi_share": 0.0, "bus_share": 0.0})
