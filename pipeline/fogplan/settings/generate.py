"""The `[traffic.generate]` section: vehicles that fogplan makes up."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from fogplan.settings.base import Count, Files, NonNegative, Positive, Section

# Assumed: the traffic of each hour from midnight on, with a morning and a longer afternoon peak.
WEEKDAY = (8, 5, 4, 5, 10, 28, 62, 95, 88, 66, 62, 65, 68, 70, 76, 88, 100, 97, 78, 56, 40, 31, 23, 14)


def _profile(value: Any) -> tuple[float, ...]:
    hours = WEEKDAY if value == "weekday" else value
    if not (
        isinstance(hours, list | tuple)
        and len(hours) == 24
        and all(type(each) in (int, float) and 0 <= each < float("inf") for each in hours)
        and any(hours)
    ):
        raise ValueError(
            'write "weekday", or 24 numbers for the hours from midnight: none below 0, not all 0'
        )
    return tuple(map(float, hours))


class GenerateSettings(Section):
    """Numbers are vehicles on the road at a time. With a profile, `cars` is for its busiest hour."""

    counts: Files = ()
    """Traffic counts to fit the cars to: a table or SUMO's edgeData, or a list of them."""
    counts_frame: str | None = None
    """The CRS of the counters' coordinates, if they are neither degrees nor in the network's."""
    method: Literal["random-trips", "jtrrouter"] = "random-trips"
    """Cars drive between two random streets, or turn at random."""
    cars: Annotated[int, Field(ge=1)] | None = None
    """How many cars are on the road in the region, if its streets keep so many moving. By default 1 for each
    lane-km, and at least 30."""
    taxis: Count | None = None
    """Taxis on the road throughout. By default 8% of `cars`, and none beside `counts`, `fleet.gtfs`
    or `fleet.trace`."""
    buses: Count | None = None
    """Buses on the road throughout. By default 3% of `cars`, and none beside `counts`, `fleet.gtfs`
    or `fleet.trace`."""
    turns: tuple[NonNegative, Positive, NonNegative] = (0.25, 0.3, 0.25)
    """For jtrrouter: the chances of right, straight and left, which are scaled to sum to 1."""
    profile: Annotated[tuple[float, ...], PlainValidator(_profile)] | None = None
    """`"weekday"`, or 24 numbers for the hours from midnight, of which only the ratios count. By default all
    hours are alike; with `counts`, it shapes only daily totals and hours that were not counted."""

    @property
    def needs_empty_network(self) -> bool:
        """Taxis can join a user's own demand. The other keys describe a demand in its place."""
        return bool(self.model_fields_set - {"taxis"})
