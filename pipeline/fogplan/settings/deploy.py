"""`[deploy]` and `[costs]`: what a purchase must achieve, and what it costs over the years."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from fogplan.settings.base import File, Files, NonNegative, OneOrMany, Positive, Section, beside_scenario
from fogplan.settings.hardware import Name

_GIS_SUFFIXES = (
    ".gpkg",
    ".shp",
    ".geojson",
    ".json",
    ".kml",
    ".kmz",
    ".gml",
    ".fgb",
    ".parquet",
    ".zip",
    ".csv",
)


def _at_most_all(share: float) -> float:
    if share > 1:
        raise ValueError("it is a share of the requests, at most 1; write 90% as 0.9")
    return share


def _roads(given: Any, info: ValidationInfo) -> Any:
    """A file is known by its suffix, since a street's name may have a dot or a slash too."""
    roads = given if isinstance(given, list | tuple) else [given]
    if not roads or not all(isinstance(each, str | Path) and str(each).strip() for each in roads):
        raise ValueError('give classes or names in quotes, such as ["primary", "High Street"], or a GIS file')
    is_file = [str(each).lower().endswith(_GIS_SUFFIXES) or isinstance(each, Path) for each in roads]
    return [
        beside_scenario(Path(each), info) if file else each for each, file in zip(roads, is_file, strict=True)
    ]


Target = Annotated[float, Field(gt=0), AfterValidator(_at_most_all)]


class Requirement(Section):
    """A share that must be on time among some of the requests.

    `deploy` meets all of them at the least cost.
    """

    name: Name | None = None
    """Its name in `requirements.csv` and in `--set`. By default it is named after what it selects."""
    on_time: Target
    """The share, such as 0.9."""
    service: Name | None = None
    """Only this service's requests. By default those of all services together."""
    roads: Annotated[tuple[str | Path, ...], BeforeValidator(_roads)] = ()
    """Only requests on these roads: OpenStreetMap classes such as `"primary"`, street names, road numbers, or
    a GIS file of lines."""
    zones: File | None = None
    """Only requests within the polygons of this GIS file, or within `radius_m` of its points."""
    radius_m: Positive | None = None
    """How far a zone reaches beyond a point that has no `radius_m` of its own."""
    each: Literal["street", "zone", "hour", "day", "service"] | None = None
    """Hold each of these to the share by itself. By default the selection is one group."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.zones is None and (self.each == "zone" or self.radius_m):
            needs = "radius_m" if self.radius_m else 'each = "zone"'
            raise ValueError(f"{needs} needs zones; give a GIS file of polygons or points")
        return self


class DeploySettings(Section):
    """What `fogplan deploy` must achieve. Give `on_time` or `budget`, and any requirements. With none of
    them, it takes the knee of the curve."""

    on_time: Target | None = None
    """A share such as 0.9: find the cheapest purchase that has so many of all requests on time."""
    budget: NonNegative | None = None
    """Find the purchase with the most requests on time at this cost or less. Requirements come first."""
    require: Annotated[tuple[Requirement, ...], OneOrMany] = ()
    """Shares for services, roads, zones, hours and days."""
    days: Files = ()
    """Further days to plan on: scenarios, SUMO configurations, run folders, or traces that are read like the
    scenario's own."""
    stages: Annotated[tuple[Positive, ...], OneOrMany] = ()
    """What may be spent by the end of each stage before the last, rising."""
    mix_link_types: bool = False
    """Cars carry a radio of every link type, so one purchase may mix them."""
    instants: Annotated[int, Field(ge=1)] | None = None
    """How many instants to plan on. More make the plan truer and slower. By default it follows the number of
    sites."""
    taxi_batches: Annotated[int, Field(ge=1, le=20)] = 8
    """The taxis are offered in so many equal steps."""

    @field_validator("stages")
    @classmethod
    def _stages_rise(cls, stages: tuple[float, ...]) -> tuple[float, ...]:
        if any(later <= earlier for earlier, later in pairwise(stages)):
            raise ValueError("each is the total spent by the end of its stage, so they must rise")
        return stages

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.on_time is not None and self.budget is not None:
            raise ValueError("give on_time or budget, but not both")
        if self.budget is not None and self.stages and self.stages[-1] >= self.budget:
            raise ValueError("stages are the totals before the last stage, so keep them below budget")
        names = [each.name for each in self.require if each.name]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"require names {twice!r} twice; give each its own name")
        if not self.days and any(each.each == "day" for each in self.require):
            raise ValueError('each = "day" needs further days; list them in deploy.days')
        if len(set(self.days)) < len(self.days):
            raise ValueError("days names one file twice; list each day once")
        return self


class CostSettings(Section):
    """What a purchase costs to run. With `years`, each cost of `deploy` and `evaluate` is a present value."""

    currency: Name | None = None
    """A label such as `"EUR"`. Nothing is converted."""
    years: Annotated[int, Field(ge=1, le=100)] | None = None
    """For how long running costs count. They are paid at each year's end. By default only buying counts."""
    interest: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The yearly rate by which later payments are discounted, such as 0.04."""
    electricity_per_kwh: NonNegative = 0.0
    """The price of a node's idle power, which it draws all year."""
    upkeep: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the hardware's price that is paid each year."""
    site_per_year: NonNegative = 0.0
    """Backhaul and rent of an RSU whose row in the site list has no `site_per_year`."""

    @model_validator(mode="after")
    def _running_costs_have_years(self) -> Self:
        running = [key for key, value in self if value and key not in ("currency", "years")]
        if running and self.years is None:
            raise ValueError(f"{running[0]} counts only over some years; set costs.years")
        return self

    @property
    def annuity(self) -> float:
        """The present value of paying 1 each year."""
        return sum((1 + self.interest) ** -year for year in range(1, (self.years or 0) + 1))
